import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { type EventType, patternsFor } from '../../../api/webhook-events.js';
import type { Row } from '../../../core/db/bulk.js';
import type { Db } from '../../../core/db/tables.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';

// Each webhook has a queue of its own, to which an event is added by the commit that it tells of. So an event exists if
// and only if its change does, and the revision lock gives the order. Archiving the audit log does not touch the queues.

export interface WebhookEvent {
  readonly type: EventType;
  /** It holds no secret. `summary` is a sentence for people. */
  readonly data: { readonly summary: string } & Record<string, unknown>;
}

/** So that a receiver that is gone for good cannot fill the database. */
export const MAX_WAITING = 500_000;

const insertDeliveries = (rows: readonly Row[]) => sql`
  insert into webhook_deliveries (webhook_id, position, event_id, type, time, data)
  select hook.id, coalesce(queue.last, 0) + row_number() over (partition by hook.id order by event.place),
    event.id, event.type, event.time, event.data
  from webhooks hook
  cross join lateral (select max(position) as last from webhook_deliveries where webhook_id = hook.id) queue
  join json_to_recordset(${JSON.stringify(rows.map((row, place) => ({ ...row, place })))})
    as event (place integer, id text, type text, time timestamptz, data text, patterns text[], recipient text)
    on coalesce(event.recipient = hook.id, hook.events && event.patterns, true)`;

/** Queues an event for each webhook that subscribes to it, or else for the one `recipient`, by its id. */
export function publish(unit: UnitOfWork, { type, data }: WebhookEvent, recipient: string | null = null): void {
  unit.append(insertDeliveries, {
    id: `msg_${randomUUID()}`,
    type,
    time: new Date(unit.now),
    data: JSON.stringify(data),
    patterns: patternsFor(type),
    recipient,
  });
}

/** Gives up the oldest events of a queue that is too long, and counts them for a warning. */
export async function trimQueues(db: Db, kept = MAX_WAITING): Promise<void> {
  for (const { id } of await db.selectFrom('webhooks').select('id').execute()) {
    await db.transaction().execute(async (tx) => {
      // The webhook is locked before its queue, as when it is deleted.
      await sql`select from webhooks where id = ${id} for no key update`.execute(tx);
      await sql`
        with gone as (
          delete from webhook_deliveries where webhook_id = ${id}
            and position <= (select max(position) - ${kept} from webhook_deliveries where webhook_id = ${id})
          returning 1
        )
        update webhooks set dropped = dropped + (select count(*) from gone) where id = ${id} and exists (select from gone)
      `.execute(tx);
    });
  }
}
