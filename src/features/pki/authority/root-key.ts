import { createPublicKey, type KeyObject, verify } from 'node:crypto';
import { backdated, buildCrl, nextCrlNumber } from '../../../../ca/index.js';
import { possessionStatement } from '../../../api/authorities.js';
import { showTime } from '../../../api/fields.js';
import { DAY_MS } from '../../../api/time.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { conflict, forbidden, invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { crlHeads, replaceCrl } from './crl-store.js';
import { authorityKeys, openAuthorityKey } from './keys.js';
import { certifiedBy, crlEntries } from './statuses.js';

/** Whoever holds a trusted root's key can pass for a node, and so learn anyone's password or token. */
export function requireRootKeeper(unit: UnitOfWork): void {
  if (unit.caller?.credential.temporary) {
    throw forbidden('TEMPORARY_CREDENTIALS', 'temporary credentials cannot decide who holds the keys of the CA');
  }
  if (!actsAsSuperAdmin(unit))
    throw forbidden('SUPER_ADMIN_ONLY', 'only a super_admin decides who holds the keys of the CA');
}

const keyAbsent = ({ id }: AuthorityRecord) => conflict('ROOT_KEY_ABSENT', `the key of the root ${id} is not here`);

function rootKey(unit: UnitOfWork, { keyring }: Core, root: AuthorityRecord): KeyObject {
  requireRootKeeper(unit);
  if (root.kind !== 'root') throw conflict('NOT_A_ROOT', `${root.id} is not a root, and only a root's key may leave`);
  const key = unit.current(authorityKeys, root.id);
  if (!key) throw keyAbsent(root);
  const opened = openAuthorityKey(keyring, key);
  if (opened === 'hsm')
    throw conflict('KEY_IN_HSM', `the key of the root ${root.id} is in an HSM, which it never leaves`);
  return opened;
}

export function exportRootKey(unit: UnitOfWork, core: Core, root: AuthorityRecord): KeyObject {
  const key = rootKey(unit, core, root);
  unit.audit('ca:ExportRootKey', `authority:${root.id}`);
  return key;
}

/** The key's last act here is to sign a CRL that lasts until its keeper signs the next. */
export async function removeRootKey(
  unit: UnitOfWork,
  core: Core,
  root: AuthorityRecord,
  { proof, crlDays }: { proof: string; crlDays: number },
): Promise<void> {
  const { entities, tx, now } = unit;
  const publicKey = createPublicKey(rootKey(unit, core, root));
  if (!verify('sha256', Buffer.from(possessionStatement(root.id)), publicKey, Buffer.from(proof, 'base64'))) {
    throw invalid('PROOF_INVALID', `proof: it was not made with the key of the root ${root.id}, so the key stays here`);
  }
  const issuer = core.authority.issuerOf(entities, root);
  if (!issuer) throw keyAbsent(root);
  const nextUpdate = now + crlDays * DAY_MS;
  const entries = crlEntries(entities, root, [], now);
  const listed = certifiedBy(entities, root.id).flatMap(({ authority }) =>
    authority.state === 'revoked' ? authority.id : [],
  );
  const row = { authorityId: root.id, thisUpdate: new Date(backdated(now)), nextUpdate: new Date(nextUpdate), listed };
  // Nodes build CRLs outside the revision lock, so one of them may get in between.
  for (let stored = false; !stored; ) {
    const head = (await crlHeads(tx)).get(root.id);
    const number = nextCrlNumber(now, head?.number);
    const der = await buildCrl(issuer, { number, now, nextUpdate, entries });
    stored = !!(await replaceCrl(tx, head, { ...row, number: String(number), revision: null, staleAt: null, der }));
  }
  unit.remove(authorityKeys, root.id);
  unit.audit('ca:RemoveRootKey', `authority:${root.id}`, { crlUntil: showTime(nextUpdate) });
}
