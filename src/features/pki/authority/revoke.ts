import type { RevocationReason } from '../../../../ca/index.js';
import { CERTIFICATE } from '../../../core/callers/certificate-credential.js';
import { authorities } from '../../../core/db/entity-tables.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { intermediateIn, lineage } from './chain.js';
import { stagedHierarchy, stageIntermediate } from './create.js';
import { activate, signingRoot } from './rotation.js';

export function stageRevocation(unit: UnitOfWork, target: AuthorityRecord, reason: RevocationReason): void {
  const hierarchy = stagedHierarchy(unit);
  const ended = [...hierarchy.authorities.values()].filter(
    ({ id, state }) => state !== 'revoked' && lineage(hierarchy, id).some((above) => above.id === target.id),
  );
  for (const record of ended) {
    unit.put(authorities, {
      ...record,
      state: 'revoked',
      activatesAt: null,
      revokedAt: unit.now,
      revocationReason: reason,
    });
  }
  unit.audit('ca:RevokeAuthority', `authority:${target.id}`, { reason, ended: ended.map(({ id }) => id) });
}

/** Nodes need an intermediate for their own certificates, and `admin recover` for the admin's. */
async function keepIssuing(unit: UnitOfWork, core: Core): Promise<void> {
  const hierarchy = stagedHierarchy(unit);
  if (intermediateIn(hierarchy, 'active')) return;
  const root = signingRoot(core, unit.entities, unit.now);
  const rootStands = root && hierarchy.authorities.get(root.record.id)?.state !== 'revoked';
  const next = intermediateIn(hierarchy, 'pending') ?? (rootStands && (await stageIntermediate(unit, core, root)));
  if (!next) {
    throw conflict(
      'NO_SUCCESSOR',
      'nothing was changed, as no CA would be left to issue: import the next intermediate or rotate the root first',
    );
  }
  activate(unit, next);
}

function refuseLockOut(unit: UnitOfWork): void {
  const credential = unit.caller?.credential;
  const own = credential?.type === CERTIFICATE ? unit.entities.certificates.get(credential.id) : undefined;
  if (!own || unit.current(authorities, own.authorityId)?.state !== 'revoked') return;
  throw conflict(
    'WOULD_LOCK_OUT',
    `nothing was changed, as your own certificate is under the CA ${own.authorityId} and would end with it. ` +
      'Let another CA take over and renew your certificate first, or give force and run `certgate admin recover` after',
  );
}

/** Ends every write that may have revoked a CA. */
export async function finishRevocations(unit: UnitOfWork, core: Core, force: boolean): Promise<void> {
  await keepIssuing(unit, core);
  if (!force) refuseLockOut(unit);
}

export async function revokeAuthority(
  unit: UnitOfWork,
  core: Core,
  target: AuthorityRecord,
  { reason, force }: { reason: RevocationReason; force: boolean },
): Promise<void> {
  if (target.state === 'revoked') throw conflict('ALREADY_REVOKED', `the CA ${target.id} is revoked already`);
  stageRevocation(unit, target, reason);
  await finishRevocations(unit, core, force);
}
