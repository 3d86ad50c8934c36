import { hash } from 'node:crypto';
import { sql } from 'kysely';
import type { Warning } from '../../../api/status.js';
import { DAY_MS } from '../../../api/time.js';
import { type EventType, patternsFor } from '../../../api/webhook-events.js';
import { SYSTEM } from '../../../core/callers/caller.js';
import { insertRows } from '../../../core/db/bulk.js';
import type { Core } from '../../../core/plugin/core.js';
import { warningsOf } from '../monitoring/warnings.js';
import { publish, type WebhookEvent } from './outbox.js';
import type { WebhookTable } from './tables.js';

// Events that no write causes: time passes, or something outside fails. Each webhook is told of each condition once.

interface Notice extends WebhookEvent {
  /** The same for as long as the condition lasts. */
  readonly key: string;
  readonly forgetAt: Date;
}

type Subscriber = Pick<WebhookTable, 'id' | 'name' | 'events'>;

const CERTIFICATE_NOTICE_MS = 14 * DAY_MS;
const CERTIFICATES_PER_RUN = 1000;
/** A warning is new again once it has been gone this long. Some are one node's own, and any node may run the job. */
const WARNING_MEMORY_MS = 15 * 60_000;

const WARNING_TYPES: Readonly<Record<string, EventType>> = {
  CA_EXPIRING: 'authority.expiring',
  SOURCE_SYNC_FAILED: 'source.sync_failed',
};

const subscribes = ({ events }: Subscriber, type: EventType) =>
  events === null || patternsFor(type).some((pattern) => events.includes(pattern));

/** Clients renew after two thirds of a certificate's life, so one in its last fifth has been missed. */
async function expiringCertificates({ db, clock }: Core, { id }: Subscriber): Promise<Notice[]> {
  const now = new Date(clock());
  const { rows } = await sql<{ serial: string; identity: string; usage: string; notAfter: Date }>`
    select ending.id as serial, identities.name as identity, usage, not_after
    from certificates ending join identities on identities.id = identity_id
    where not_after between ${now} and ${new Date(Number(now) + CERTIFICATE_NOTICE_MS)}
      and not_after - (not_after - not_before) / 5 <= ${now}
      and revoked_at is null and renewable and state = 'ACTIVE'
      and not exists (
        select from certificates later where later.identity_id = ending.identity_id and later.usage = ending.usage
          and later.not_after > ending.not_after and later.revoked_at is null and later.renewable
      )
      and not exists (select from webhook_notices where webhook_id = ${id} and key = ending.id)
    order by not_after limit ${CERTIFICATES_PER_RUN}
  `.execute(db);
  return rows.map(({ serial, identity, usage, notAfter: end }) => {
    const notAfter = end.toISOString();
    const summary = `The ${usage} certificate ${serial} of ${identity} ends at ${notAfter}, and has not been renewed.`;
    const data = { summary, identity, serial, usage, notAfter };
    return { type: 'certificate.expiring', data, key: serial, forgetAt: end };
  });
}

/** A warning's times and counts change while it lasts. The names in its quotes tell it from others of its code. */
function warningNotice({ code, detail }: Warning, now: number): Notice {
  const lasting = detail.replace(/("[^"]*")|\d{4}-\d\d-\d\dT[\d:.]+Z|(?<![\w-])\d[\d.,]*(?![\w-])/g, '$1');
  return {
    type: WARNING_TYPES[code] ?? 'warning.raised',
    data: { summary: `Warning: ${detail}`, code, detail },
    key: `${code}:${hash('sha256', lasting)}`,
    forgetAt: new Date(now + WARNING_MEMORY_MS),
  };
}

/** Remembers the notices, and queues those that are new to this webhook in the same commit. */
async function announce({ db, write }: Core, { id: webhookId }: Subscriber, notices: readonly Notice[]): Promise<void> {
  const fresh = new Map(notices.map((notice) => [notice.key, notice]));
  for (const { key, forgetAt } of notices.filter(({ type }) => type !== 'certificate.expiring')) {
    const known = db.updateTable('webhookNotices').set({ forgetAt }).where('webhookId', '=', webhookId);
    if ((await known.where('key', '=', key).executeTakeFirst()).numUpdatedRows > 0) fresh.delete(key);
  }
  if (fresh.size === 0) return;
  await write(SYSTEM, async (unit) => {
    if (!(await unit.tx.selectFrom('webhooks').select('id').where('id', '=', webhookId).executeTakeFirst())) return;
    const rows = [...fresh.values()].map(({ key, forgetAt }) => ({ webhookId, key, forgetAt }));
    await insertRows('webhook_notices', rows).execute(unit.tx);
    for (const notice of fresh.values()) publish(unit, notice, webhookId);
  });
}

export async function announceConditions(core: Core): Promise<void> {
  const { db, clock, hooks } = core;
  const subscribers = await db.selectFrom('webhooks').select(['id', 'name', 'events']).execute();
  if (subscribers.length === 0) return;
  const warnings = await warningsOf(hooks);
  for (const subscriber of subscribers) {
    // A webhook would hear of its own failure only once that is over.
    const isOwnFailure = ({ code, detail }: Warning) =>
      code === 'WEBHOOK_FAILING' && detail.includes(`"${subscriber.name}"`);
    const notices = warnings
      .filter((warning) => !isOwnFailure(warning))
      .map((warning) => warningNotice(warning, clock()))
      .filter(({ type }) => subscribes(subscriber, type));
    if (subscribes(subscriber, 'certificate.expiring')) notices.push(...(await expiringCertificates(core, subscriber)));
    await announce(core, subscriber, notices);
  }
  await db.deleteFrom('webhookNotices').where('forgetAt', '<', new Date(clock())).execute();
}
