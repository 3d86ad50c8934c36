import { z } from 'zod';
import type { Db } from '../../../core/db/tables.js';
import { invalid, unauthenticated } from '../../../core/errors/refusal.js';
import { jsonReply, type Reply } from '../../../core/plugin/route.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { type Account, actorOf, callerOf, findAccount, known, showAccount } from './accounts.js';
import { hmacKeyOf } from './bindings.js';
import { checkContacts, contactField } from './contacts.js';
import { type AccountKey, macVerifies, payloadOf, readInnerJws, readJwk } from './jws.js';
import type { SignedRequest } from './requests.js';
import type { AccountRow, BindingRow } from './tables.js';

const lookup = z.object({ onlyReturnExisting: z.boolean().nullish() });
const registration = z.object({ contact: contactField, externalAccountBinding: z.unknown().optional() });

const wrongBinding = () => unauthenticated('INVALID_BINDING', "the binding's key id or HMAC key is not right");

async function unusedBinding(db: Db, id: string, now: number): Promise<BindingRow & { sealedKey: string }> {
  const binding = await db.selectFrom('acmeBindings').selectAll().where('id', '=', id).executeTakeFirst();
  if (!binding) throw wrongBinding();
  const { sealedKey } = binding;
  if (sealedKey === null) throw unauthenticated('BINDING_USED', 'the binding has opened its one account already');
  if (Number(binding.expiresAt) <= now) throw unauthenticated('BINDING_EXPIRED', 'the binding has expired');
  return { ...binding, sealedKey };
}

/** RFC 8555 section 7.3.4. */
async function bindingFor(request: SignedRequest, key: AccountKey, field: unknown): Promise<BindingRow> {
  const { db, keyring, clock } = request.core;
  if (field === undefined || field === null) {
    throw invalid('BINDING_REQUIRED', 'an external account binding is required: see `certgate acme bind`');
  }
  const jws = readInnerJws(field, request.jws, 'externalAccountBinding');
  const binding = await unusedBinding(db, jws.header.kid ?? '', clock());
  if (!(await macVerifies(jws, hmacKeyOf(keyring, binding.id, binding.sealedKey)))) throw wrongBinding();
  request.identityId = binding.identityId;
  if (readJwk(payloadOf(jws)).fingerprint !== key.fingerprint) {
    throw unauthenticated('INVALID_BINDING', 'the binding was signed for another account key');
  }
  return binding;
}

/** Gives the account that has this key, which is another request's if that came first. */
function open(request: SignedRequest, binding: BindingRow, key: AccountKey, contact: string[]) {
  const { id } = binding;
  const caller = callerOf(binding, request.http.address);
  return request.core.write(
    actorOf(caller, 'self:Read'),
    async (unit): Promise<{ account: Account; created: boolean }> => {
      const { tx, entities, now } = unit;
      const earlier = await findAccount(tx, 'fingerprint', key.fingerprint);
      if (earlier) return { account: earlier, created: false };
      await unusedBinding(tx, id, now);
      const row: AccountRow = { id, ...key, contact, status: 'valid', createdAt: new Date(now) };
      await tx.insertInto('acmeAccounts').values(row).execute();
      await tx.updateTable('acmeBindings').set({ sealedKey: null }).where('id', '=', id).execute();
      const target = `identity:${callingIdentity(entities, caller).name}`;
      unit.audit('acme:CreateAccount', target, { fingerprint: key.fingerprint, contact });
      return { account: { ...binding, ...row }, created: true };
    },
  );
}

/** RFC 8555 section 7.3. */
export async function newAccount(request: SignedRequest): Promise<Reply> {
  const { core, urls } = request;
  const key = await request.byKey();
  const reply = (status: number, account: Account, extra?: object) =>
    jsonReply(status, { ...showAccount(account, urls), ...extra }, { location: urls.to('account', account.id) });
  const existing = (account: Account) => reply(200, request.admit(account, 'self:Read').account);

  const earlier = await findAccount(core.db, 'fingerprint', key.fingerprint);
  if (earlier || request.payload(lookup).onlyReturnExisting) return existing(known(earlier));
  const { contact, externalAccountBinding } = request.payload(registration);
  const binding = await bindingFor(request, key, externalAccountBinding);
  const { account, created } = await open(request, binding, key, checkContacts(contact ?? []));
  return created ? reply(201, account, { externalAccountBinding }) : existing(account);
}
