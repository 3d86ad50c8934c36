import type { ReactNode } from 'react';
import type { AccessPolicy } from '../../api/access-policies.js';
import type { Input } from '../../api/requests.js';
import { api } from '../api.js';
import { useCan } from '../data.js';
import { Action } from './actions.js';
import { counted, forEachRow } from './each.js';
import { Empty } from './feedback.js';
import { describeGrant, GrantActions } from './grant-actions.js';
import { Card } from './layout.js';
import { TargetLink } from './paths.js';
import { useSelection } from './selection.js';
import { Paged, Table } from './tables.js';
import { NameLink, Tags, When } from './values.js';

export function SubjectLink({ subject }: Pick<AccessPolicy, 'subject'>) {
  if ('identity' in subject) return <NameLink to="identities" name={subject.identity} />;
  return (
    <>
      group <NameLink to="groups" name={subject.group} />
    </>
  );
}

function Listed({ grants }: { grants: AccessPolicy[] }) {
  const rows = grants.map((grant) => ({ id: grant.id, name: describeGrant(grant), grant }));
  const { chosen, clear, allOrNone, checkbox } = useSelection(rows);
  const selects = useCan()('iam:DeleteAccessPolicy') && rows.length > 1;
  return (
    <>
      {selects && (
        <div className="row">
          {allOrNone}
          {chosen.length > 0 && (
            <Action
              label="Remove selected"
              title={`Remove ${counted(chosen.length, 'grant')}`}
              danger
              act={() => forEachRow(chosen, ({ id }) => api.deleteAccessPolicy({ id })).then(clear)}
            >
              <ul>
                {chosen.map(({ id, name }) => (
                  <li key={id}>{name}</li>
                ))}
              </ul>
            </Action>
          )}
        </div>
      )}
      <Table
        rows={rows}
        columns={{
          Select: selects && checkbox,
          To: ({ grant }) => <SubjectLink subject={grant.subject} />,
          On: ({ grant }) => <TargetLink {...grant} />,
          Name: grants.some(({ name }) => name) && (({ grant }) => grant.name),
          Permissions: ({ grant }) => <Tags of={grant.permissions} />,
          Ends: ({ grant }) => <When at={grant.expiresAt} />,
          Actions: ({ grant }) => <GrantActions grant={grant} />,
        }}
        empty={<Empty command="certgate access grant --help">There is no AccessPolicy here.</Empty>}
      />
    </>
  );
}

interface Props {
  readonly title?: string;
  readonly of: Input<'listAccessPolicies'>;
  readonly actions?: ReactNode;
}

export function Grants({ title = 'AccessPolicies', of, actions }: Props) {
  if (!useCan()('iam:ListAccessPolicies')) return actions && <Card title={title} actions={actions} />;
  return (
    <Card title={title} actions={actions}>
      <Paged list="listAccessPolicies" input={of}>
        {(grants) => <Listed grants={grants} />}
      </Paged>
    </Card>
  );
}
