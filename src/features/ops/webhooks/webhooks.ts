import { randomBytes, randomUUID, X509Certificate } from 'node:crypto';
import { sql } from 'kysely';
import { readCertificates, toPem } from '../../../../ca/index.js';
import type { BodyOf } from '../../../api/endpoint.js';
import { volumeName } from '../../../api/fields.js';
import type { Warning } from '../../../api/status.js';
import type { Webhook, webhookEndpoints } from '../../../api/webhooks.js';
import { describeActor } from '../../../core/audit/chain.js';
import type { Keyring } from '../../../core/db/keyring.js';
import type { Db } from '../../../core/db/tables.js';
import { conflict, forbidden, found, invalid } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { NOT_FAILING } from './courier.js';
import { MAX_WAITING, publish } from './outbox.js';
import { sealDestination } from './tables.js';

const MAX_WEBHOOKS = 32;
const KEY_BYTES = 32;
/** A receiver that restarts is no cause for a warning. */
const FAILURES_BEFORE_WARNING = 6;

/** A queue has no holes, so its ends give its length without counting. */
const WAITING = sql<number>`(
  select coalesce(max(position) - min(position) + 1, 0) from webhook_deliveries where webhook_id = webhooks.id
)`;

export async function allWebhooks(db: Db): Promise<Webhook[]> {
  const rows = await db.selectFrom('webhooks').selectAll().select(WAITING.as('waiting')).orderBy('name').execute();
  return rows.map(({ name, origin, events, format, caCertificate, savedBy, waiting, lastError, dropped, ...row }) => ({
    name,
    origin,
    events,
    format,
    caCertificate,
    savedBy,
    savedAt: row.savedAt.toISOString(),
    waiting,
    lastDeliveredAt: row.lastDeliveredAt?.toISOString() ?? null,
    failingSince: row.failingSince?.toISOString() ?? null,
    lastError,
    nextAttemptAt: row.nextAttemptAt?.toISOString() ?? null,
    dropped,
  }));
}

export async function webhookNamed(db: Db, name: string): Promise<Webhook> {
  const all = await allWebhooks(db);
  return found(
    all.find((webhook) => webhook.name === name),
    'webhook',
    name,
  );
}

async function idOf({ tx }: UnitOfWork, name: string): Promise<string> {
  return found(
    await tx.selectFrom('webhooks').select('id').where('name', '=', name).executeTakeFirst(),
    'webhook',
    name,
  ).id;
}

/** TLS would pass over a certificate that it cannot read, and every delivery would then fail for no plain reason. */
function trustedPem(text: string): string {
  try {
    return readCertificates(text)
      .map((der) => toPem('CERTIFICATE', new X509Certificate(der).raw))
      .join('');
  } catch {
    throw invalid('INVALID_REQUEST', 'caCertificate: must be one or more certificates in PEM');
  }
}

/** Gives the new secret. */
export async function putWebhook(
  unit: UnitOfWork,
  keyring: Keyring,
  name: string,
  { url: given, events = null, format, caCertificate }: BodyOf<typeof webhookEndpoints.putWebhook>,
): Promise<string> {
  const nameFault = volumeName.safeParse(name).error?.issues[0]?.message;
  if (nameFault) throw invalid('INVALID_REQUEST', `name: ${nameFault}`);
  if (unit.caller?.credential.temporary) {
    throw forbidden('TEMPORARY_CREDENTIALS', 'temporary credentials cannot save a webhook, which would outlive them');
  }
  const others = await unit.tx.selectFrom('webhooks').select(['id', 'name']).execute();
  const existing = others.find((other) => other.name === name);
  if (!existing && others.length >= MAX_WEBHOOKS) {
    throw conflict('TOO_MANY_WEBHOOKS', `there are ${MAX_WEBHOOKS} webhooks already; delete one first`);
  }

  const id = existing?.id ?? randomUUID();
  const { href: url, origin } = new URL(given);
  const key = randomBytes(KEY_BYTES).toString('base64');
  const settings = {
    origin,
    sealed: sealDestination(keyring, id, { url, key }),
    events: events && [...new Set(events)],
    format,
    caCertificate: caCertificate ? trustedPem(caCertificate) : null,
    savedBy: describeActor(unit.entities, unit.actor).actor,
    savedAt: new Date(unit.now),
    dropped: 0,
    ...NOT_FAILING,
  };
  if (existing) await unit.tx.updateTable('webhooks').set(settings).where('id', '=', id).execute();
  else
    await unit.tx
      .insertInto('webhooks')
      .values({ id, name, ...settings })
      .execute();
  unit.audit('system:PutWebhook', `webhook:${name}`, { origin, events, format, ownCa: !!caCertificate });
  return `whsec_${key}`;
}

export async function deleteWebhook(unit: UnitOfWork, name: string): Promise<void> {
  const { waiting } = await webhookNamed(unit.tx, name);
  await unit.tx.deleteFrom('webhooks').where('name', '=', name).execute();
  unit.audit('system:DeleteWebhook', `webhook:${name}`, { undelivered: waiting });
}

export async function testWebhook(unit: UnitOfWork, name: string): Promise<void> {
  const id = await idOf(unit, name);
  await unit.tx.updateTable('webhooks').set({ nextAttemptAt: null }).where('id', '=', id).execute();
  const { actor } = describeActor(unit.entities, unit.actor);
  publish(unit, { type: 'webhook.test', data: { summary: `${actor} tested the webhook ${name}.`, actor } }, id);
  unit.audit('system:TestWebhook', `webhook:${name}`);
}

export async function retryWebhook(unit: UnitOfWork, name: string, skip: boolean): Promise<void> {
  const id = await idOf(unit, name);
  await unit.tx.updateTable('webhooks').set({ nextAttemptAt: null, dropped: 0 }).where('id', '=', id).execute();
  const oldest = sql<number>`(select min(position) from webhook_deliveries where webhook_id = ${id})`;
  const skipping = unit.tx.deleteFrom('webhookDeliveries').where('webhookId', '=', id).where('position', '=', oldest);
  const skipped = skip ? await skipping.returning(['eventId', 'type']).executeTakeFirst() : undefined;
  if (skipped) await unit.tx.updateTable('webhooks').set(NOT_FAILING).where('id', '=', id).execute();
  unit.audit('system:RetryWebhook', `webhook:${name}`, { skipped });
}

export async function webhookWarnings(db: Db): Promise<Warning[]> {
  const rows = await db
    .selectFrom('webhooks')
    .select(['name', 'failures', 'lastError', 'dropped', WAITING.as('waiting')])
    .execute();
  return rows.flatMap(({ name, failures, lastError, dropped, waiting }) => {
    const failing = `the webhook "${name}" fails, as ${lastError}; events that wait: ${waiting}`;
    const lost =
      `the webhook "${name}" had more than ${MAX_WAITING} events waiting, so its oldest ${dropped} were given up; ` +
      `see the audit log for what they told, and clear this with \`certgate webhook retry ${name}\``;
    return [
      ...(failures >= FAILURES_BEFORE_WARNING ? [{ code: 'WEBHOOK_FAILING', detail: failing }] : []),
      ...(dropped > 0 ? [{ code: 'WEBHOOK_EVENTS_DROPPED', detail: lost }] : []),
    ];
  });
}
