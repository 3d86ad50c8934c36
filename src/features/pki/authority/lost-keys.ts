import type { Actor } from '../../../core/callers/caller.js';
import { authorities } from '../../../core/db/entity-tables.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { issuingAuthority } from './authority.js';
import { intermediateIn } from './chain.js';
import { authorityKeys, isInHsm } from './keys.js';
import { stageRevocation } from './revoke.js';
import { activate, rotateIntermediate, rotateRoot, signingRoot } from './rotation.js';

const OPERATOR: Actor = { type: 'system', name: 'replace-lost-keys' };

/** The keys, of CAs and of requests, that belong in an HSM and that the present one lacks. Without one, that is all. */
async function lostKeys({ db, replica, keyring, authority }: Core): Promise<string[]> {
  const requests = await db.selectFrom('authorityRequests').select(['id', 'sealed']).execute();
  const lost: string[] = [];
  for (const key of [...authorityKeys.in(replica.entities).values(), ...requests]) {
    if (isInHsm(keyring, key) && !(await authority.hsm?.holds(key.id))) lost.push(key.id);
  }
  return lost;
}

async function forget(unit: UnitOfWork, id: string): Promise<void> {
  await unit.tx.deleteFrom('authorityRequests').where('id', '=', id).execute();
  const ca = unit.current(authorities, id);
  if (ca) unit.remove(authorityKeys, id);
  if (ca?.kind === 'intermediate' && ca.state === 'pending') stageRevocation(unit, ca, 'cessationOfOperation');
  unit.audit('ca:ForgetLostKey', `authority:${id}`);
}

async function takeOver(unit: UnitOfWork, core: Core): Promise<string | undefined> {
  const { entities, now } = unit;
  if (authorityKeys.in(entities).get(issuingAuthority(entities)?.id ?? '')) return undefined;
  const rotate = signingRoot(core, entities, now) ? rotateIntermediate : rotateRoot;
  const next = intermediateIn(entities, 'pending') ?? (await rotate(unit, core, 0));
  activate(unit, next);
  return next.id;
}

/**
 * Gives up the lost keys, and has a new intermediate take over if the issuing one was among them. The certificates
 * under the old CAs go on working. If it is cut short, it can be run again.
 */
export async function replaceLostKeys(core: Core, confirmed: boolean): Promise<{ lost: string[]; issuing?: string }> {
  const lost = await lostKeys(core);
  if (lost.length > 0 && !confirmed) {
    const where = core.authority.hsm ? 'the token does not hold' : 'no token was named, so nothing holds';
    throw conflict(
      'CONFIRMATION_NEEDED',
      `${where} the keys of ${lost.join(', ')}. Add --force to give them up for good`,
    );
  }
  await core.write(OPERATOR, async (unit) => {
    for (const id of lost) await forget(unit, id);
  });
  return { lost, issuing: await core.write(OPERATOR, (unit) => takeOver(unit, core)) };
}
