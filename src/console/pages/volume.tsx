import { useNavigate } from 'react-router';
import { api } from '../api.js';
import { useApi, useCan, useName } from '../data.js';
import { Action } from '../parts/actions.js';
import { Loaded } from '../parts/feedback.js';
import { NameField } from '../parts/fields.js';
import { Grant } from '../parts/grant-actions.js';
import { Grants } from '../parts/grants.js';
import { EditLabels } from '../parts/labels.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { Review } from '../parts/review.js';
import { NameLink, pairsOf, Tags, When } from '../parts/values.js';

export function VolumePage() {
  const name = useName();
  const can = useCan();
  const navigate = useNavigate();
  const query = useApi('getVolume', { name });
  const actions = query.data && (
    <>
      <EditLabels
        name={name}
        labels={query.data.labels}
        needs="storage:UpdateVolume"
        save={(labels) => api.updateVolume({ name, labels })}
      />
      <Action
        label="Move"
        title={`Move ${name}`}
        needs="storage:MoveVolume"
        act={({ text }) => api.updateVolume({ name, volumeGroup: text('group') })}
      >
        <p>It loses the access that its group gives, and gains that of the new one.</p>
        <NameField of="volumeGroup" label="Volume group" name="group" />
      </Action>
      <Action
        label="Delete"
        title={`Delete ${name}`}
        needs="storage:DeleteVolume"
        danger
        act={() => api.deleteVolume({ name }).then(() => navigate('/volumes'))}
      >
        <p>Nobody can reach it afterwards, and its AccessPolicies go with it. Its data is not touched.</p>
      </Action>
      <Grant scope="volume" target={name} primary />
    </>
  );
  return (
    <Page title={name} about="Volume" actions={actions}>
      <Loaded query={query}>
        {({ volumeGroup, labels, createdAt }) => (
          <>
            <Card>
              <Facts
                of={{
                  'Volume group': <NameLink to="volume-groups" name={volumeGroup} />,
                  Created: <When at={createdAt} />,
                  Labels: pairsOf(labels).length > 0 && <Tags of={pairsOf(labels)} />,
                }}
              />
            </Card>
            <Grants title="AccessPolicies on this volume" of={{ scope: 'volume', target: name }} />
            {can('authz:ReviewAccess') && <Review list="reviewVolume" name={name} />}
          </>
        )}
      </Loaded>
    </Page>
  );
}
