import type { Identity } from '../../api/identities.js';
import { api } from '../api.js';
import { useCan, useFilter } from '../data.js';
import { enrollCommand } from '../enroll-command.js';
import { scriptsIn } from '../mixed-scripts.js';
import { Action } from '../parts/actions.js';
import { describeError, Empty } from '../parts/feedback.js';
import { Field, Filter } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { Reenrollments } from '../parts/reenrollments.js';
import { useSelection } from '../parts/selection.js';
import { Paged, Table } from '../parts/tables.js';
import { Fingerprint, NameLink, When } from '../parts/values.js';

const STEPS = {
  Approve: { needs: 'iam:ApproveIdentity', take: api.approveIdentity },
  Reject: { needs: 'iam:RejectIdentity', take: api.rejectIdentity },
} as const;

function MixedScripts({ name }: { name: string }) {
  const scripts = scriptsIn(name);
  return scripts.length > 1 && <span className="badge bad">mixes {scripts.join(' and ')}</span>;
}

/** Each answer carries the fingerprint that is shown, so it cannot land on a key that came later. */
export function Decide({ chosen, suffix = '' }: { chosen: readonly Identity[]; suffix?: string }) {
  return Object.entries(STEPS).map(([verb, { needs, take }]) => (
    <Action
      key={verb}
      label={verb + suffix}
      title={`${verb} ${chosen.length === 1 ? chosen[0]?.name : `${chosen.length} identities`}`}
      needs={needs}
      danger={verb === 'Reject'}
      act={async ({ given }) => {
        const failures: string[] = [];
        for (const { name, fingerprint } of chosen) {
          const answer = take({ name, fingerprint, reason: given('reason') });
          await answer.catch((error: unknown) => failures.push(describeError(error)));
        }
        if (failures.length > 0)
          throw new Error(`${failures.length} of ${chosen.length} failed. ${failures.slice(0, 3).join(' ')}`);
      }}
    >
      {verb === 'Approve' && <p>Compare each fingerprint with the one that the machine printed.</p>}
      {chosen.map(({ id, name, fingerprint }) => (
        <div key={id} className="note">
          <strong>
            <bdi>{name}</bdi>
          </strong>{' '}
          <MixedScripts name={name} />
          <br />
          <Fingerprint of={fingerprint} />
        </div>
      ))}
      <Field label="Reason (optional)" name="reason" maxLength={1024} />
    </Action>
  ));
}

function Waiting({ rows }: { rows: Identity[] }) {
  const can = useCan();
  const { chosen, allOrNone, checkbox } = useSelection(rows);
  const decides = can('iam:ApproveIdentity') || can('iam:RejectIdentity');
  return (
    <>
      {decides && rows.length > 1 && (
        <div className="row">
          {allOrNone}
          {chosen.length > 0 && <Decide chosen={chosen} suffix=" selected" />}
        </div>
      )}
      <Table
        rows={rows}
        columns={{
          Select: decides && checkbox,
          Name: ({ name }) => (
            <>
              <NameLink to="identities" name={name} /> <MixedScripts name={name} />
            </>
          ),
          Kind: ({ kind, role }) => (role === 'member' ? kind : `${kind}, ${role}`),
          'Key fingerprint': ({ fingerprint }) => <Fingerprint of={fingerprint} />,
          From: ({ enrolledFrom, source }) => enrolledFrom ?? source,
          Sponsor: ({ sponsor }) => sponsor,
          Asked: ({ createdAt }) => <When at={createdAt} />,
          Actions: (identity) => <Decide chosen={[identity]} />,
        }}
        empty={
          <Empty command={enrollCommand('--wait')}>
            No new identity is waiting. On a machine, ask for an identity as below. Change --url if the mTLS listener
            has another address.
          </Empty>
        }
      />
    </>
  );
}

export function Approvals() {
  const search = useFilter()('search');
  return (
    <Page title="Approvals" about="A request that has no answer within 7 days is deleted.">
      <Reenrollments />
      <Card title="New identities">
        <div className="filters">
          <Filter name="search" label="Search" placeholder="Part of a name" />
        </div>
        <Paged list="listIdentities" input={{ state: 'PENDING_APPROVAL', search }}>
          {(rows) => <Waiting rows={rows} />}
        </Paged>
      </Card>
    </Page>
  );
}
