import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { type SqlBool, sql } from 'kysely';
import type { Core } from '../../../core/plugin/core.js';
import { messageFor } from './message.js';
import { ANSWER_WITHIN_MS, post } from './post.js';
import { type Delivery, openDestination, type WebhookTable } from './tables.js';

/** Longer than one attempt can take. If a node dies, another takes over after this long. */
const LEASE_SECONDS = ANSWER_WITHIN_MS / 1000 + 5;
const LONGEST_BACK_OFF_SECONDS = 300;

const NOW = sql<Date>`clock_timestamp()`;
const inSeconds = (seconds: number) => sql<Date>`${NOW} + make_interval(secs => ${seconds})`;
/** A time further ahead than any that we set was written before the database's clock was set back. */
const hasPassed = (column: string) =>
  sql<SqlBool>`coalesce(${sql.ref(column)} not between ${NOW} and ${inSeconds(2 * LONGEST_BACK_OFF_SECONDS)}, true)`;

const IS_DUE = sql<SqlBool>`${hasPassed('next_attempt_at')} and ${hasPassed('leased_until')}
  and exists (select from webhook_deliveries where webhook_id = webhooks.id)`;

/** Doubles from one second. Up to a fifth is taken off at random, so that many senders do not return together. */
export function backOffSeconds(earlierFailures: number): number {
  return Math.min(2 ** earlierFailures, LONGEST_BACK_OFF_SECONDS) * (1 - Math.random() / 5);
}

export const NOT_FAILING = { failures: 0, failingSince: null, lastError: null, nextAttemptAt: null };

/**
 * Delivers each webhook's events one at a time, oldest first. It holds no lock and no connection while it waits for a
 * receiver, and each webhook has a run of its own, so a dead receiver delays only its own events.
 */
export class Courier {
  readonly #runs = new Map<string, Promise<void>>();
  readonly #stopping = new AbortController();

  constructor(private readonly core: Core) {
    setMaxListeners(0, this.#stopping.signal);
  }

  /** Starts a run for each webhook that is due, and does not wait for them. */
  async dispatch(): Promise<void> {
    const { db, log } = this.core;
    for (const { id, name } of await db.selectFrom('webhooks').select(['id', 'name']).where(IS_DUE).execute()) {
      if (this.#runs.has(id) || this.#stopping.signal.aborted) continue;
      const run = this.#run(id).catch((err: unknown) =>
        log.warn({ webhook: name, err }, 'deliveries were interrupted'),
      );
      this.#runs.set(
        id,
        run.finally(() => this.#runs.delete(id)),
      );
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all(this.#runs.values());
  }

  async #run(id: string): Promise<void> {
    const { db } = this.core;
    const leaseId = randomUUID();
    const lease = { leaseId, leasedUntil: inSeconds(LEASE_SECONDS) };
    const update = db.updateTable('webhooks').where('id', '=', id);
    const whileLeased = update.where('leaseId', '=', leaseId);
    const waiting = db.selectFrom('webhookDeliveries').selectAll().where('webhookId', '=', id);

    // Each renewal of the lease reads the webhook again, so a new URL or secret counts from the next event on.
    let webhook = await update.set(lease).where(IS_DUE).returningAll().executeTakeFirst();
    while (webhook && !this.#stopping.signal.aborted) {
      const delivery = await waiting.orderBy('position').limit(1).executeTakeFirst();
      if (!delivery) break;
      const lastError = await this.#attempt(webhook, delivery);
      if (lastError) {
        const nextAttemptAt = inSeconds(backOffSeconds(webhook.failures));
        const failingSince = sql<Date>`coalesce(failing_since, ${NOW})`;
        const failure = { lastError, failingSince, nextAttemptAt, failures: webhook.failures + 1 };
        if (!this.#stopping.signal.aborted)
          await whileLeased.set(failure).where('savedAt', '=', webhook.savedAt).execute();
        break;
      }
      await this.#remove(delivery);
      const success = { ...lease, ...NOT_FAILING, lastDeliveredAt: NOW };
      webhook = await whileLeased.set(success).returningAll().executeTakeFirst();
    }
    await whileLeased.set({ leaseId: null, leasedUntil: null }).execute();
  }

  #attempt(webhook: Pick<WebhookTable, 'id' | 'sealed' | 'format' | 'caCertificate'>, delivery: Delivery) {
    const { url, key } = openDestination(this.core.keyring, webhook);
    const message = messageFor(delivery, webhook.format, Buffer.from(key, 'base64'), this.core.clock());
    return post(url, webhook.caCertificate, message, this.#stopping.signal);
  }

  /** Positions start again when a queue is empty, so the position alone could be a later event's. */
  async #remove({ webhookId, position, eventId }: Delivery): Promise<void> {
    await this.core.db
      .deleteFrom('webhookDeliveries')
      .where((where) => where.and({ webhookId, position, eventId }))
      .execute();
  }
}
