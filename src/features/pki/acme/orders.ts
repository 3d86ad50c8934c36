import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { showTime, timeInput } from '../../../api/fields.js';
import type { Config } from '../../../core/config/config.js';
import type { Db } from '../../../core/db/tables.js';
import { conflict, forbidden, found, invalid, tooMany } from '../../../core/errors/refusal.js';
import { jsonReply, type Reply } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { issuingAuthority } from '../authority/authority.js';
import { serverCommonName } from '../authority/node-names.js';
import { longestLifeSeconds } from '../certificates/issue.js';
import { requireOwnAccount } from './account-changes.js';
import { type Signer, writeAs } from './accounts.js';
import { refusedNames, requireOrderable } from './names.js';
import { certificateWithId } from './renewal-info.js';
import type { SignedRequest } from './requests.js';
import type { OrderRow } from './tables.js';

/** An order is ready at once, so it need not last long. */
const LIFE_MS = 3_600_000;
const MAX_OPEN = 100;
const PAGE = 100;

const newOrderFields = z.object({
  identifiers: z
    .array(z.object({ type: z.string(), value: z.string().min(1).max(253) }))
    .min(1)
    .max(100),
  notBefore: z.null({ error: 'is not supported: a certificate is valid from its issue' }).optional(),
  notAfter: timeInput.nullish(),
  replaces: z.string().max(200).nullish(),
});

const deactivation = z.object({ status: z.literal('deactivated') });

export async function ownOrder(db: Db, { account }: Signer, id = ''): Promise<OrderRow> {
  const query = db.selectFrom('acmeOrders').selectAll().where('id', '=', id).where('accountId', '=', account.id);
  return found(await query.executeTakeFirst(), 'order', id);
}

/** A manager's approval of a name is its authorization, so that is valid from the start (RFC 8555 section 7.4.1). */
function authorizationStatus({ core }: SignedRequest, { identity, account }: Signer, order: OrderRow, name: string) {
  if (order.deactivatedNames.includes(name)) return 'deactivated';
  if (Number(order.expiresAt) <= core.clock()) return 'expired';
  return refusedNames(core.replica.entities, identity, account.usage, [name]).length > 0 ? 'revoked' : 'valid';
}

/** As far as the order itself goes: its names may have been withdrawn since. */
export function isOpen({ serial, deactivatedNames, expiresAt }: OrderRow, now: number): boolean {
  return serial === null && deactivatedNames.length === 0 && Number(expiresAt) > now;
}

function orderStatus({ core }: SignedRequest, { identity, account }: Signer, order: OrderRow) {
  if (order.serial !== null) return 'valid';
  const refused = refusedNames(core.replica.entities, identity, account.usage, order.names);
  return isOpen(order, core.clock()) && refused.length === 0 ? 'ready' : 'invalid';
}

export function orderReply(request: SignedRequest, signer: Signer, order: OrderRow, status = 200): Reply {
  const { urls } = request;
  const { id, names, serial } = order;
  const shown = {
    status: orderStatus(request, signer, order),
    expires: order.expiresAt,
    identifiers: names.map((value) => ({ type: 'dns', value })),
    notAfter: order.notAfter ?? undefined,
    replaces: order.replaces ?? undefined,
    authorizations: names.map((_, index) => urls.to('authorization', id, index)),
    finalize: urls.to('finalize', id),
    certificate: serial === null ? undefined : urls.to('certificate', serial),
  };
  return jsonReply(status, shown, { location: urls.to('order', id) });
}

async function requireRoom(tx: Db, accountId: string, now: number): Promise<void> {
  const unfinished = await tx
    .selectFrom('acmeOrders')
    .select('id')
    .where('accountId', '=', accountId)
    .where('serial', 'is', null)
    .where('expiresAt', '>', new Date(now))
    .execute();
  if (unfinished.length < MAX_OPEN) return;
  throw tooMany('TOO_MANY_ORDERS', `the account has ${MAX_OPEN} unfinished orders; each expires after an hour`);
}

/** Counted between whole seconds, as a certificate's times are, so that it ends at the very second asked for. */
export function secondsUntil(notAfter: Date | null, now: number): number | undefined {
  return notAfter === null ? undefined : Math.max(1, Math.floor(Number(notAfter) / 1000) - Math.floor(now / 1000));
}

/** RFC 8555 section 7.4: an order that cannot be met as it stands is refused, not altered. */
function requireReachableEnd(
  { entities, now }: UnitOfWork,
  config: Config,
  identity: IdentityRecord,
  notAfter: number,
) {
  if (notAfter <= now) throw invalid('INVALID_REQUEST', 'notAfter: must lie in the future');
  const byLife = now + longestLifeSeconds(config, identity) * 1000;
  const latest = Math.min(byLife, issuingAuthority(entities)?.notAfter ?? byLife);
  if (Math.floor(notAfter / 1000) <= Math.floor(latest / 1000)) return;
  throw invalid(
    'TTL_TOO_LONG',
    `notAfter: a certificate issued now ends by ${showTime(latest)}; ask for less, or leave it out`,
  );
}

/** RFC 9773 section 5. Any account of the identity may replace its certificates, as a reinstalled client has a new one. */
async function requireReplaceable(unit: UnitOfWork, identity: IdentityRecord, names: string[], id: string) {
  const old = await certificateWithId(unit.tx, unit.entities, id);
  const oldNames = old && [...old.commonNames, ...old.dnsNames].map((name) => name.toLowerCase());
  if (old?.identityId !== identity.id || !oldNames?.some((name) => names.includes(name))) {
    throw invalid('INVALID_REQUEST', `replaces: "${identity.name}" has no such certificate for any of these names`);
  }
  const others = await unit.tx.selectFrom('acmeOrders').selectAll().where('replaces', '=', id).execute();
  if (others.some((order) => order.serial !== null || isOpen(order, unit.now))) {
    throw conflict('ALREADY_REPLACED', 'replaces: another order replaces that certificate; order without this field');
  }
}

/** RFC 8555 section 7.4. */
export async function newOrder(request: SignedRequest): Promise<Reply> {
  const { core } = request;
  const signer = await request.byAccount('self:RenewCertificate');
  const { id: accountId, usage } = signer.account;
  const { identifiers, notAfter = null, replaces = null } = request.payload(newOrderFields);
  if (identifiers.some(({ type }) => type !== 'dns')) {
    throw invalid('UNSUPPORTED_IDENTIFIER', 'identifiers: only the type dns is supported');
  }
  const names = [...new Set(identifiers.map(({ value }) => value.toLowerCase()))];
  // Clients renew the names of the old certificate, its CN included, so that has to be one of them.
  if (usage === 'server' && !names.includes(serverCommonName(names))) {
    throw forbidden('NAME_NOT_ALLOWED', 'one of the names must be at most 64 characters long, to serve as the CN');
  }
  const order = await writeAs(core, signer, async (unit, identity) => {
    const { entities, tx, now } = unit;
    requireOrderable(entities, identity, usage, names);
    if (notAfter !== null) requireReachableEnd(unit, core.config, identity, notAfter);
    if (replaces !== null) await requireReplaceable(unit, identity, names, replaces);
    await requireRoom(tx, accountId, now);
    const row: OrderRow = {
      id: randomBytes(16).toString('hex'),
      accountId,
      names,
      deactivatedNames: [],
      notAfter: notAfter === null ? null : new Date(notAfter),
      replaces,
      serial: null,
      expiresAt: new Date(Math.min(now + LIFE_MS, notAfter ?? Infinity)),
    };
    await tx.insertInto('acmeOrders').values(row).execute();
    return row;
  });
  return orderReply(request, signer, order, 201);
}

export async function getOrder(request: SignedRequest): Promise<Reply> {
  const signer = await request.reader();
  return orderReply(request, signer, await ownOrder(request.core.db, signer, request.http.params.id));
}

/** RFC 8555 section 7.1.2.1. */
export async function listOrders(request: SignedRequest): Promise<Reply> {
  const { core, urls, http } = request;
  const signer = await request.reader();
  requireOwnAccount(request, signer);
  const { id } = signer.account;
  const rows = await core.db
    .selectFrom('acmeOrders')
    .selectAll()
    .where('accountId', '=', id)
    .where('id', '>', String(http.query.cursor ?? ''))
    .orderBy('id')
    .limit(PAGE + 1)
    .execute();
  const page = rows.slice(0, PAGE);
  const orders = page.filter((row) => orderStatus(request, signer, row) !== 'invalid');
  const link = rows.length > PAGE ? [`<${urls.to('orders', id)}?cursor=${page.at(-1)?.id}>;rel="next"`] : [];
  return jsonReply(200, { orders: orders.map((row) => urls.to('order', row.id)) }, { link });
}

/** RFC 8555 sections 7.5 and 7.5.2. It has no challenge, so no host is ever called. */
export async function authorization(request: SignedRequest): Promise<Reply> {
  const { core, http } = request;
  const signer = await request.byAccount();
  const { id, index = '' } = http.params;
  let order = await ownOrder(core.db, signer, id);
  const name = found(/^\d+$/.test(index) ? order.names[Number(index)] : undefined, 'authorization', index);
  if (!request.isPostAsGet) {
    request.payload(deactivation);
    order = await writeAs(core, signer, async ({ tx }) => {
      const current = await ownOrder(tx, signer, id);
      const deactivatedNames = [...new Set([...current.deactivatedNames, name])];
      await tx.updateTable('acmeOrders').set({ deactivatedNames }).where('id', '=', current.id).execute();
      return { ...current, deactivatedNames };
    });
  }
  const status = authorizationStatus(request, signer, order, name);
  return jsonReply(200, { status, expires: order.expiresAt, identifier: { type: 'dns', value: name }, challenges: [] });
}
