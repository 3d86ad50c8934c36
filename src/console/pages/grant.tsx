import { useNavigate } from 'react-router';
import { useApi, useName } from '../data.js';
import { Loaded } from '../parts/feedback.js';
import { GrantActions, nameOf } from '../parts/grant-actions.js';
import { SubjectLink } from '../parts/grants.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { TargetLink } from '../parts/paths.js';
import { Tags, When } from '../parts/values.js';

export function GrantPage() {
  const navigate = useNavigate();
  const query = useApi('getAccessPolicy', { id: useName() });
  const shown = query.data;
  return (
    <Page
      title={shown ? (shown.name ?? `Grant to ${nameOf(shown.subject)}`) : 'Grant'}
      about="AccessPolicy"
      actions={shown && <GrantActions grant={shown} onRemoved={() => navigate('/')} />}
    >
      <Loaded query={query}>
        {(grant) => (
          <Card>
            <Facts
              of={{
                To: <SubjectLink subject={grant.subject} />,
                On: <TargetLink {...grant} />,
                Permissions: <Tags of={grant.permissions} />,
                Created: <When at={grant.createdAt} />,
                Ends: <When at={grant.expiresAt} />,
              }}
            />
          </Card>
        )}
      </Loaded>
    </Page>
  );
}
