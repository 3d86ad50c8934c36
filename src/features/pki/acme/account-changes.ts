import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { forbidden, invalid } from '../../../core/errors/refusal.js';
import { parseWith } from '../../../core/plugin/input.js';
import { problem } from '../../../core/plugin/problems.js';
import { jsonReply, type Reply } from '../../../core/plugin/route.js';
import { findAccount, type Signer, showAccount, writeAs } from './accounts.js';
import { checkContacts, contactField } from './contacts.js';
import { acmeProblem } from './errors.js';
import { payloadOf, readInnerJws, readJwk, signingKeyOf } from './jws.js';
import type { SignedRequest } from './requests.js';
import { accountIdIn } from './urls.js';

// Any other field or status is ignored (RFC 8555 section 7.3.2): clients send the whole account back.
const update = z.object({ contact: contactField, status: z.unknown().optional() }).default({});
const keyChange = z.object({ account: z.string(), oldKey: z.unknown() });

export function requireOwnAccount({ http }: SignedRequest, { account }: Signer): void {
  if (http.params.id !== account.id) throw forbidden('OTHER_ACCOUNT', 'the request is signed by another account');
}

/** RFC 8555 sections 7.3.2 and 7.3.6. */
export async function updateAccount(request: SignedRequest): Promise<Reply> {
  const { core, urls } = request;
  const signer = await request.byAccount();
  requireOwnAccount(request, signer);
  const { account } = signer;
  const asked = request.payload(update);
  const deactivating = asked.status === 'deactivated';
  const contact = asked.contact ? checkContacts(asked.contact) : account.contact;
  const changed = { contact, status: deactivating ? ('deactivated' as const) : account.status };
  if (deactivating || !isDeepStrictEqual(contact, account.contact)) {
    await writeAs(core, signer, async (unit, identity) => {
      await unit.tx.updateTable('acmeAccounts').set(changed).where('id', '=', account.id).execute();
      unit.audit(deactivating ? 'acme:DeactivateAccount' : 'acme:UpdateAccount', `identity:${identity.name}`, {
        contact,
      });
    });
  }
  return jsonReply(200, showAccount({ ...account, ...changed }, urls), { location: urls.to('account', account.id) });
}

/** RFC 8555 section 7.3.5. */
export async function changeKey(request: SignedRequest): Promise<Reply> {
  const { core, urls, jws } = request;
  const signer = await request.byAccount();
  const { account } = signer;
  const inner = readInnerJws(payloadOf(jws), jws, 'the inner JWS');
  const key = await signingKeyOf(inner);
  const claimed = parseWith(keyChange, payloadOf(inner), "the inner JWS's payload");
  if (accountIdIn(claimed.account) !== account.id) throw invalid('INVALID_REQUEST', 'account: must be the kid');
  if (readJwk(claimed.oldKey).fingerprint !== account.fingerprint) {
    throw invalid('INVALID_REQUEST', "oldKey: is not the account's key");
  }
  const holder = await writeAs(core, signer, async (unit, identity) => {
    const holder = await findAccount(unit.tx, 'fingerprint', key.fingerprint);
    if (holder) return holder;
    await unit.tx.updateTable('acmeAccounts').set(key).where('id', '=', account.id).execute();
    unit.audit('acme:ChangeAccountKey', `identity:${identity.name}`, { fingerprint: key.fingerprint });
    return undefined;
  });
  if (!holder) return jsonReply(200, showAccount(account, urls));
  const taken = problem(409, 'KEY_IN_USE', 'an account has the new key already');
  return acmeProblem(taken, { location: urls.to('account', holder.id) });
}
