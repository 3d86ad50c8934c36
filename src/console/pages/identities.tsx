import type { CertificateGap, Identity } from '../../api/identities.js';
import { IDENTITY_KINDS, IDENTITY_STATES, type IdentityKind, type IdentityState } from '../../policy/model/records.js';
import { api } from '../api.js';
import { useCan, useFilter } from '../data.js';
import { Action } from '../parts/actions.js';
import { BulkSteps, useCanStepMany } from '../parts/bulk.js';
import { counted, forEachRow } from '../parts/each.js';
import { Empty } from '../parts/feedback.js';
import { Field, Filter, NameField, Select, useRoleNames } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { Sort, useSort } from '../parts/list-controls.js';
import { useSelection } from '../parts/selection.js';
import { Paged, Table } from '../parts/tables.js';
import { Badge, NameLink, Tags, When } from '../parts/values.js';

const GAPS: Record<CertificateGap | 'any', string> = {
  any: 'none that is valid',
  expired: 'expired',
  revoked: 'revoked',
  none: 'never had one',
};

const STATES: Record<IdentityState, string> = {
  PENDING_APPROVAL: 'pending',
  ACTIVE: 'active',
  SUSPENDED: 'suspended',
  REVOKED: 'revoked',
};

function AddToGroup({ chosen, onDone }: { chosen: Identity[]; onDone(): void }) {
  const these = counted(chosen.length, 'identity', 'identities');
  return (
    <Action
      label="Add selected to group"
      title={`Add ${these} to a group`}
      needs="iam:AddGroupMember"
      act={async ({ text }) => {
        const group = text('group').trim();
        await forEachRow(chosen, ({ name }) => api.addGroupMember({ name: group, identity: name }));
        onDone();
        return group;
      }}
      done={(group) => `Added ${these} to ${group}`}
    >
      <NameField of="group" label="Group" name="group" />
    </Action>
  );
}

function Listed({ rows, group }: { rows: Identity[]; group: string | undefined }) {
  const can = useCan();
  const steps = useCanStepMany() || can('iam:AddGroupMember');
  const { chosen, clear, allOrNone, checkbox } = useSelection(rows);
  return (
    <>
      {steps && (
        <div className="row">
          {rows.length > 1 && allOrNone}
          <BulkSteps names={chosen.map(({ name }) => name)} group={group} onDone={clear} />
          {chosen.length > 0 && <AddToGroup chosen={chosen} onDone={clear} />}
        </div>
      )}
      <Table
        rows={rows}
        columns={{
          Select: steps && checkbox,
          Name: ({ name }) => <NameLink to="identities" name={name} />,
          State: ({ state }) => <Badge>{state}</Badge>,
          Kind: ({ kind }) => kind,
          Role: ({ role }) => role,
          Groups: ({ groups }) => <Tags of={groups} />,
          Source: ({ source }) => source,
          Created: ({ createdAt }) => <When at={createdAt} />,
        }}
        empty={<Empty command="certgate identity create --help">No identity matches these filters.</Empty>}
      />
    </>
  );
}

export function Identities() {
  const filter = useFilter();
  const sort = useSort();
  const roles = useRoleNames();
  const role = roles.length > 0 && <Select label="Role" name="role" options={roles} defaultValue="member" />;
  const actions = (
    <>
      <Action
        label="New identity"
        needs="iam:CreateIdentity"
        act={({ text, given }) =>
          api.createIdentity({
            name: text('name').trim(),
            kind: given<IdentityKind>('kind'),
            role: given('role'),
            description: given('description'),
          })
        }
      >
        <p>It waits for approval, and has no credential until one is issued.</p>
        <Field label="Name" name="name" required />
        <Field label="Description" name="description" />
        <Select label="Kind" name="kind" options={IDENTITY_KINDS} defaultValue="machine" />
        {role}
      </Action>
      <Action
        label="New person"
        needs="iam:SetPassword"
        primary
        act={({ text, given }) =>
          api.createUser({
            username: text('name').trim(),
            password: text('password'),
            role: given('role'),
            requirePasswordChange: true,
          })
        }
      >
        <Field label="Name" name="name" required />
        <Field
          label="First password, which they must change"
          name="password"
          type="password"
          autoComplete="new-password"
          required
        />
        {role}
      </Action>
    </>
  );
  return (
    <Page title="Identities" actions={actions}>
      <Card>
        <div className="filters">
          <Filter name="search" label="Search" placeholder="Part of a name" />
          <Filter name="state" label="State" options={IDENTITY_STATES} names={STATES} />
          <Filter name="kind" label="Kind" options={IDENTITY_KINDS} />
          {roles.length > 0 && <Filter name="role" label="Role" options={roles} />}
          <Filter name="group" label="Group" placeholder="Its whole name" />
          <Filter name="withoutCertificate" label="Certificate" options={Object.keys(GAPS)} names={GAPS} />
          <Sort />
        </div>
        <Paged
          list="listIdentities"
          input={{
            search: filter('search'),
            sort,
            state: filter<IdentityState>('state'),
            kind: filter<IdentityKind>('kind'),
            role: filter('role'),
            group: filter('group'),
            withoutCertificate: filter<CertificateGap | 'any'>('withoutCertificate'),
          }}
        >
          {(rows) => <Listed rows={rows} group={filter('group')} />}
        </Paged>
      </Card>
    </Page>
  );
}
