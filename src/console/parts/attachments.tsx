import { api } from '../api.js';
import { Action } from './actions.js';
import { Empty } from './feedback.js';
import { NameField } from './fields.js';
import { Card } from './layout.js';
import { Table } from './tables.js';
import { NameLink } from './values.js';

export interface Holder {
  readonly type: 'user' | 'group';
  readonly name: string;
}

export function attach({ type, name }: Holder, policyName: string) {
  return type === 'group'
    ? api.attachGroupPolicy({ groupName: name, policyName })
    : api.attachUserPolicy({ username: name, policyName });
}

export function Detach({ holder: { type, name }, policyName }: { holder: Holder; policyName: string }) {
  const detach = async () =>
    void (await (type === 'group'
      ? api.detachGroupPolicy({ groupName: name, policyName })
      : api.detachUserPolicy({ username: name, policyName })));
  return (
    <Action label="Detach" title={`Detach ${policyName} from ${name}`} needs="iam:DetachPolicy" danger act={detach}>
      <p>What it allows ends, and so does what it denies.</p>
    </Action>
  );
}

export function AttachedPolicies({ holder, policies }: { holder: Holder; policies: readonly string[] }) {
  const add = (
    <Action
      label="Attach policy"
      needs="iam:AttachPolicy"
      act={async ({ text }) => void (await attach(holder, text('policy')))}
    >
      <NameField of="policy" label="Policy" name="policy" />
    </Action>
  );
  return (
    <Card title="Policies" actions={add}>
      <Table
        rows={policies}
        columns={{
          Policy: (name) => <NameLink to="policies" name={name} />,
          Actions: (name) => <Detach holder={holder} policyName={name} />,
        }}
        empty={<Empty>No policy is attached directly.</Empty>}
      />
    </Card>
  );
}

export function RemoveMember({ group, identity }: { group: string; identity: string }) {
  return (
    <Action
      label="Remove"
      title={`Remove ${identity} from ${group}`}
      needs="iam:RemoveGroupMember"
      danger
      act={() => api.removeGroupMember({ name: group, identity })}
    >
      <p>It loses what the group gives it, with its next request.</p>
    </Action>
  );
}
