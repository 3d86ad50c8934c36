import { useMemo } from 'react';
import type { AuditRecord, LogVerification } from '../../api/audit.js';
import { printable } from '../../api/printable.js';
import { api } from '../api.js';
import { inDays, useFilter } from '../data.js';
import { Action } from '../parts/actions.js';
import { Export } from '../parts/export.js';
import { Empty } from '../parts/feedback.js';
import { Field, Filter } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { DateRange, useDateRange } from '../parts/list-controls.js';
import { PagedTable } from '../parts/tables.js';
import { Badge, When } from '../parts/values.js';

function verdict({ ok, records, brokenAt, problem, checkpoint, checkpointCompared }: LogVerification) {
  if (!ok)
    return (
      <p className="note bad">
        The log is broken at record {brokenAt}: {problem}. Someone has written to the database directly, or it was
        restored.
      </p>
    );
  return (
    <>
      <p className="note good">All {records.toLocaleString()} records are sound.</p>
      {checkpointCompared === false && (
        <p className="note">Your checkpoint is in the archived part, so only the archive file can confirm it.</p>
      )}
      <Field
        label="Checkpoint: keep it elsewhere, to prove later that the log was not cut"
        className="mono"
        readOnly
        value={checkpoint}
      />
    </>
  );
}

export function Audit() {
  const filter = useFilter();
  const days = Math.min(Number(filter('days')), 3650);
  const since = useMemo(() => (days > 0 ? inDays(-days) : undefined), [days]);
  const range = useDateRange();
  const of = {
    subject: filter('subject'),
    volume: filter('volume'),
    volumeGroup: filter('volumeGroup'),
    actor: filter('actor'),
    action: filter('action'),
    target: filter('target'),
    outcome: filter<AuditRecord['outcome']>('outcome'),
    since: range.since ?? since,
    until: range.until,
  };
  const actions = (
    <>
      <Export file="audit.csv" page={(cursor) => api.listAudit({ ...of, cursor, limit: 1000 })} />
      <Action
        label="Verify"
        title="Verify the audit log"
        needs="audit:Verify"
        primary
        act={({ given }) => api.verifyAudit({ checkpoint: given('checkpoint') })}
        result={verdict}
      >
        <Field label="An earlier checkpoint (optional)" name="checkpoint" />
      </Action>
    </>
  );
  return (
    <Page title="Audit log" about="Every change and every refused call, newest first." actions={actions}>
      <Card>
        <div className="filters">
          <Filter name="actor" label="Actor" />
          <Filter name="subject" label="Given to" placeholder="A name" />
          <Filter name="volume" label="Volume" />
          <Filter name="volumeGroup" label="Volume group" />
          <Filter name="action" label="Action" placeholder="iam:RevokeIdentity" />
          <Filter name="target" label="Target" placeholder="identity:node-1" />
          <Filter name="outcome" label="Outcome" options={['success', 'denied']} />
          <Filter name="days" label="Last days" options={['1', '7', '30', '365']} />
          <DateRange />
        </div>
        <PagedTable
          list="listAudit"
          input={{ ...of, order: 'desc' }}
          columns={{
            When: ({ time }) => <When at={time} />,
            'What happened': ({ summary, details: { reason } }) => (
              <>
                <bdi dir="ltr">{printable(summary)}</bdi>
                {typeof reason === 'string' && reason && (
                  <div className="muted">
                    Reason: <bdi>{reason}</bdi>
                  </div>
                )}
              </>
            ),
            Action: ({ action }) => <span className="muted">{action}</span>,
            Outcome: ({ outcome }) => <Badge>{outcome}</Badge>,
            Details: ({ seq, time, actor, target, address, details }) => (
              <details>
                <summary>Record {seq}</summary>
                <pre>{JSON.stringify({ time, actor, target, address, details }, null, 2)}</pre>
              </details>
            ),
          }}
          empty={<Empty>No record matches. Filters take whole names.</Empty>}
        />
      </Card>
    </Page>
  );
}
