import type { LoggedDecision } from '../../api/decisions.js';
import { printable } from '../../api/printable.js';
import type { Reason } from '../../policy/decide/volume-access.js';
import { PERMISSIONS } from '../../policy/model/records.js';
import { api } from '../api.js';
import { useCan, useFilter } from '../data.js';
import { Export } from '../parts/export.js';
import { Empty } from '../parts/feedback.js';
import { Filter } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { DateRange, useDateRange } from '../parts/list-controls.js';
import { WhyLink } from '../parts/paths.js';
import { PagedTable } from '../parts/tables.js';
import { Badge, NameLink, When } from '../parts/values.js';

const REASONS: Readonly<Record<string, string>> = {
  GRANTED: 'A grant or policy allows it',
  NO_GRANT: 'Nothing allows it',
  EXPLICIT_DENY: 'A policy denies it',
  IDENTITY_UNKNOWN: 'There is no such identity',
  IDENTITY_PENDING: 'The identity waits for approval',
  IDENTITY_SUSPENDED: 'The identity is suspended',
  IDENTITY_REVOKED: 'The identity is revoked',
  CERTIFICATE_UNKNOWN: 'The certificate is not known',
  CERTIFICATE_REVOKED: 'The certificate is revoked',
  CERTIFICATE_EXPIRED: 'The certificate has expired',
  VOLUME_UNKNOWN: 'There is no such volume',
  READ_ONLY: 'Storage is read-only',
  EVALUATION_ERROR: 'A policy cannot be evaluated',
} satisfies Record<Reason, string>;

const permissionIn = ({ action }: LoggedDecision) => PERMISSIONS.find((name) => action === `volume:${name}`);
const knowsSubject = ({ reason }: LoggedDecision) => !['IDENTITY_UNKNOWN', 'CERTIFICATE_UNKNOWN'].includes(reason);
const knowsVolume = (row: LoggedDecision) => !!permissionIn(row) && row.reason !== 'VOLUME_UNKNOWN';
const asked = (text: string) => <bdi className="wraps">{printable(text)}</bdi>;

export function Decisions() {
  const filter = useFilter();
  const explains = useCan()('authz:ReviewAccess');
  const of = {
    subject: filter('identity'),
    resource: filter('resource'),
    outcome: filter<'allowed' | 'denied'>('outcome'),
    ...useDateRange(),
  };
  return (
    <Page
      title="Decision log"
      about="Denied checks, newest first. An allowed check is here only if it was to be logged."
      actions={<Export file="decisions.csv" page={(cursor) => api.listDecisions({ ...of, cursor, limit: 1000 })} />}
    >
      <Card>
        <div className="filters">
          <Filter name="identity" label="Identity" placeholder="Its whole name" />
          <Filter name="resource" label="Volume or resource" placeholder="Its whole name" />
          <Filter name="outcome" label="Outcome" options={['allowed', 'denied']} />
          <DateRange />
        </div>
        <PagedTable
          list="listDecisions"
          input={of}
          columns={{
            When: ({ time }) => <When at={time} />,
            Who: (row) => (knowsSubject(row) ? <NameLink to="identities" name={row.subject} /> : asked(row.subject)),
            Wanted: (row) => permissionIn(row) ?? asked(row.action),
            On: (row) => (knowsVolume(row) ? <NameLink to="volumes" name={row.resource} /> : asked(row.resource)),
            Outcome: ({ allowed }) => <Badge>{allowed ? 'allowed' : 'denied'}</Badge>,
            Reason: ({ reason }) => REASONS[reason] ?? reason,
            'Asked by': ({ askedBy }) => askedBy,
            Actions: (row) =>
              explains &&
              knowsSubject(row) &&
              knowsVolume(row) && (
                <WhyLink identity={row.subject} volume={row.resource} permission={permissionIn(row) ?? ''} />
              ),
          }}
          empty={<Empty>No logged decision matches.</Empty>}
        />
      </Card>
    </Page>
  );
}
