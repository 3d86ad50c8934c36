import type { ReportRow } from '../../api/access-report.js';
import { DEFAULT_UNUSED_DAYS } from '../../api/choices.js';
import { describeRecording, REPORT_COLUMNS, withDates } from '../../api/report-columns.js';
import { api } from '../api.js';
import { useFilter } from '../data.js';
import { Export } from '../parts/export.js';
import { Empty } from '../parts/feedback.js';
import { Filter } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { PathSteps, TargetLink } from '../parts/paths.js';
import { type Columns, Paged, Table } from '../parts/tables.js';
import { Badge, NameLink, Tags, When } from '../parts/values.js';

const USES: Record<ReportRow['use'], string> = { unused: 'unused', used: 'used', tooNew: 'too new' };

const lastUse = (at: string | null) => (at ? <When at={at} /> : <span className="muted">not seen</span>);

const COLUMNS: Columns<ReportRow> = {
  Identity: ({ identity, state }) =>
    identity === null ? (
      <span className="muted">no members</span>
    ) : (
      <>
        <NameLink to="identities" name={identity} /> {state && state !== 'ACTIVE' && <Badge>{state}</Badge>}
      </>
    ),
  Through: (row) => <PathSteps path={row} />,
  On: ({ scope, target }) => (scope ? <TargetLink scope={scope} target={target} /> : 'what the policy names'),
  Permissions: ({ permissions }) => <Tags of={permissions} />,
  Use: ({ use, unusedPermissions }) => (
    <>
      <Badge>{USES[use]}</Badge>
      {use === 'used' && unusedPermissions.length > 0 && (
        <div className="muted">but not {unusedPermissions.join(' or ')}</div>
      )}
    </>
  ),
  'Last used': ({ lastUsedAt }) => lastUse(lastUsedAt),
  'By anyone': ({ grantLastUsedAt }) => lastUse(grantLastUsedAt),
  'Identity seen': ({ identityLastUsedAt }) => lastUse(identityLastUsedAt),
};

export function Report() {
  const filter = useFilter();
  const of = {
    volumeGroup: filter('volumeGroup'),
    identity: filter('identity'),
    use: filter<ReportRow['use']>('use'),
    days: Number(filter('days') ?? DEFAULT_UNUSED_DAYS),
  };
  const save = (
    <Export
      file={`access-report${of.volumeGroup ? `-${of.volumeGroup}` : ''}.csv`}
      page={(cursor) => api.reportAccess({ ...of, cursor, limit: 1000 }).then(withDates)}
      columns={REPORT_COLUMNS}
    />
  );
  return (
    <Page title="Access report" about="Who has access, through what, and when they last used it." actions={save}>
      <Card>
        <div className="filters">
          <Filter name="volumeGroup" label="Volume group" placeholder="All, or a whole name" />
          <Filter name="identity" label="Identity" placeholder="All, or a whole name" />
          <Filter name="use" label="Use" options={Object.keys(USES)} names={USES} />
          <Filter name="days" label="Unused after days" type="number" placeholder={String(DEFAULT_UNUSED_DAYS)} />
        </div>
        <Paged list="reportAccess" input={of}>
          {(rows, first) => (
            <>
              {first && <p className="note">{describeRecording(first)}</p>}
              <Table
                rows={rows}
                keyOf={({ identity, group, id }) => JSON.stringify([identity, group, id])}
                columns={COLUMNS}
                empty={<Empty>No access matches these filters.</Empty>}
              />
            </>
          )}
        </Paged>
      </Card>
    </Page>
  );
}
