import { type Generated, sql } from 'kysely';
import type { DecisionCounts, decisionEndpoints, LoggedDecision } from '../../../api/decisions.js';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import type { Config } from '../../../core/config/config.js';
import { insertRows, together } from '../../../core/db/bulk.js';
import { pageOfLog } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import type { Decided } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type Counts, HOUR_MS, hourOf } from './buffer.js';
import { visibleDecisions } from './visibility.js';

declare module '../../../core/db/tables.js' {
  interface Tables {
    decisions: Omit<LoggedDecision, 'time'> & { id: Generated<number>; time: Date };
    decisionCounts: Counts & { hour: Date };
  }
}

const DELETES_PER_STATEMENT = 20_000;

/** A forwarded path can bring any character, and one that PostgreSQL refuses would block the whole batch. */
const storable = (text: string) => text.replace(/[\0\p{Surrogate}]/gu, '\uFFFD');

export async function storeDecisions(
  db: Db,
  entities: Entities,
  entries: Decided[],
  counts: Map<number, Counts>,
): Promise<void> {
  const rows = entries.map(
    ({ time, askedBy, subject, action, resource, decision: { allowed, reason, policy = null } }) => ({
      time: showTime(time),
      askedBy: entities.identities.get(askedBy)?.name ?? askedBy,
      subject: storable(subject),
      action: storable(action),
      resource: storable(resource),
      allowed,
      reason,
      policy,
    }),
  );
  const hours = [...counts].map(([hour, tally]) => ({ hour: new Date(hour), ...tally }));
  const addCounts = sql`${insertRows('decision_counts', hours)} on conflict (hour) do update set
    allowed = decision_counts.allowed + excluded.allowed,
    denied = decision_counts.denied + excluded.denied,
    dropped = decision_counts.dropped + excluded.dropped`;
  await together([
    ...(rows.length > 0 ? [insertRows('decisions', rows)] : []),
    ...(hours.length > 0 ? [addCounts] : []),
  ]).execute(db);
}

export function listDecisions(
  db: Db,
  visibility: Visibility,
  { subject, resource, outcome, since, until, ...page }: QueryOf<typeof decisionEndpoints.listDecisions>,
): Promise<Page<LoggedDecision>> {
  let select = db.selectFrom('decisions').selectAll();
  if (subject !== undefined) select = select.where('subject', '=', subject);
  if (resource !== undefined) select = select.where('resource', '=', resource);
  if (outcome !== undefined) select = select.where('allowed', '=', outcome === 'allowed');
  if (since !== undefined) select = select.where('time', '>=', new Date(since));
  if (until !== undefined) select = select.where('time', '<', new Date(until));
  return pageOfLog(page, {
    read: (count: number, after: number | undefined) =>
      (after === undefined ? select : select.where('id', '<', after)).orderBy('id', 'desc').limit(count).execute(),
    numberOf: ({ id }) => id,
    visible: visibleDecisions(visibility),
    show: ({ id: _, ...row }) => ({ ...row, time: row.time.toISOString() }),
  });
}

export async function countDecisions(db: Db, hours: number, now: number): Promise<DecisionCounts[]> {
  const first = hourOf(now) - (hours - 1) * HOUR_MS;
  const rows = await db.selectFrom('decisionCounts').selectAll().where('hour', '>=', new Date(first)).execute();
  const stored = new Map(rows.map((row) => [Number(row.hour), row]));
  return Array.from({ length: hours }, (_, index) => {
    const hour = first + index * HOUR_MS;
    return { allowed: 0, denied: 0, dropped: 0, ...stored.get(hour), hour: showTime(hour) };
  });
}

export async function trimDecisions(
  db: Db,
  { decisionRetentionDays, maxDecisions }: Config,
  now: number,
  stopping: AbortSignal,
): Promise<void> {
  const oldest = new Date(now - decisionRetentionDays * 24 * HOUR_MS);
  for (const unwanted of [sql`id <= (select max(id) from decisions) - ${maxDecisions}`, sql`time < ${oldest}`]) {
    for (let more = true; more && !stopping.aborted; ) {
      const { numAffectedRows } = await sql`
        delete from decisions where id in (select id from decisions where ${unwanted} limit ${DELETES_PER_STATEMENT})
      `.execute(db);
      more = Number(numAffectedRows) === DELETES_PER_STATEMENT;
    }
  }
  await db.deleteFrom('decisionCounts').where('hour', '<', oldest).execute();
}
