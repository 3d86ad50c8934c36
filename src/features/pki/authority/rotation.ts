import { crossSign, toPem } from '../../../../ca/index.js';
import { showTime } from '../../../api/fields.js';
import type { Actor } from '../../../core/callers/caller.js';
import { authorities } from '../../../core/db/entity-tables.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { issuingAuthority, notYetValid, statusUrls } from './authority.js';
import { hasBegun, intermediateIn, lineage } from './chain.js';
import { keyStep, type SigningRoot, stagedHierarchy, stageIntermediate, stageRoot } from './create.js';

// A verifier that checks CRLs refuses a certificate whose CA's CRL it lacks. So a new CA is first only published, in
// the trust bundle and among the CRLs, and takes over once verifiers have had the time to fetch both.

const ROTATION: Actor = { type: 'system', name: 'CA rotation' };

/** The root of the issuing intermediate, if its key is here and it has not ended. */
export function signingRoot({ authority }: Core, entities: Entities, now: number): SigningRoot | undefined {
  const record = lineage(entities, issuingAuthority(entities)?.id ?? null).at(-1);
  const issuer = record && record.notAfter > now && authority.issuerOf(entities, record);
  return issuer ? { record, issuer } : undefined;
}

export function requireNonePending(entities: Entities): void {
  const pending = intermediateIn(entities, 'pending');
  if (pending)
    throw conflict('ROTATION_PENDING', `the intermediate ${pending.id} is pending; activate or revoke it first`);
}

/** Unless `afterMs` is given, it takes over after the usual time, or halfway to the end of the one that issues now. */
export function schedule(unit: UnitOfWork, { config }: Core, next: AuthorityRecord, afterMs?: number): AuthorityRecord {
  const left = (issuingAuthority(unit.entities)?.notAfter ?? 0) - unit.now;
  const activatesAt =
    unit.now + (afterMs ?? Math.max(0, Math.min(config.caRolloverSeconds * 1000, Math.floor(left / 2))));
  if (activatesAt >= next.notAfter) {
    throw conflict('CA_EXPIRED', `the new intermediate would end at ${showTime(next.notAfter)}, before it takes over`);
  }
  const chain = lineage(stagedHierarchy(unit), next.parentId).map(({ id }) => id);
  unit.audit('ca:RotateAuthority', `authority:${next.id}`, { chain, activatesAt: showTime(activatesAt) });
  return unit.put(authorities, { ...next, activatesAt });
}

/** The intermediate and the CAs above it become the active ones. */
export function activate(unit: UnitOfWork, next: AuthorityRecord): void {
  if (next.kind !== 'intermediate' || next.state !== 'pending') {
    throw conflict(
      'WRONG_STATE',
      `only a pending intermediate takes over, and ${next.id} is a ${next.state} ${next.kind}`,
    );
  }
  if (next.notAfter <= unit.now) throw conflict('CA_EXPIRED', `the intermediate ${next.id} has expired; revoke it`);
  const hierarchy = stagedHierarchy(unit);
  if (!hasBegun(hierarchy, next.id, unit.now)) throw conflict('CA_NOT_YET_VALID', notYetValid(next.id));
  const chain = lineage(hierarchy, next.id);
  for (const record of hierarchy.authorities.values()) {
    if (chain.includes(record)) unit.put(authorities, { ...record, state: 'active', activatesAt: null });
    else if (record.state === 'active') unit.put(authorities, { ...record, state: 'retired' });
  }
  unit.audit('ca:ActivateAuthority', `authority:${next.id}`, { replaces: issuingAuthority(unit.entities)?.id });
}

export async function rotateIntermediate(unit: UnitOfWork, core: Core, afterMs?: number): Promise<AuthorityRecord> {
  requireNonePending(unit.entities);
  const root = signingRoot(core, unit.entities, unit.now);
  if (!root) {
    throw conflict(
      'ROOT_KEY_ABSENT',
      "the root's key is not here, or the root has ended: have a CSR signed and import it, or rotate the root",
    );
  }
  return schedule(unit, core, await stageIntermediate(unit, core, root), afterMs);
}

export async function rotateRoot(unit: UnitOfWork, core: Core, afterMs?: number): Promise<AuthorityRecord> {
  requireNonePending(unit.entities);
  const old = signingRoot(core, unit.entities, unit.now);
  const root = await stageRoot(unit, core);
  if (old) {
    const by = old.record.id;
    const { der } = await keyStep(unit, core, `cross-certificate by ${by}`, () =>
      crossSign(old.issuer, root.issuer.certificate, { now: unit.now, ...statusUrls(core.config, by) }),
    );
    unit.put(authorities, { ...root.record, crossSigned: { by, certificate: toPem('CERTIFICATE', der) } });
  }
  return schedule(unit, core, await stageIntermediate(unit, core, root), afterMs);
}

function dueStep(core: Core, entities: Entities, now: number): ((unit: UnitOfWork) => unknown) | undefined {
  const active = issuingAuthority(entities);
  if (active && !hasBegun(entities, active.id, now)) {
    // Nothing that it signs works, so there is no reason to publish its successor first.
    const root = signingRoot(core, entities, now);
    if (!root || !hasBegun(entities, root.record.id, now)) return undefined;
    return async (unit) => activate(unit, await stageIntermediate(unit, core, root));
  }
  const pending = intermediateIn(entities, 'pending');
  if (pending) {
    const due = (pending.activatesAt ?? 0) <= now && now < pending.notAfter && hasBegun(entities, pending.id, now);
    return due ? (unit) => activate(unit, pending) : undefined;
  }
  if (!active || now < active.createdAt + ((active.notAfter - active.createdAt) * 2) / 3) return undefined;
  // No successor can outlast the root.
  const gains = (signingRoot(core, entities, now)?.record.notAfter ?? 0) > active.notAfter;
  return gains ? (unit) => rotateIntermediate(unit, core) : undefined;
}

/** Makes the next intermediate at two thirds of the present one's life, and lets a pending one take over in time. */
export async function rotateWhenDue(core: Core): Promise<void> {
  const { replica, write, clock, clockWatch } = core;
  while (!clockWatch.doubt() && dueStep(core, replica.entities, clock())) {
    // Another node may have got there first.
    await write(ROTATION, (unit) => dueStep(core, unit.entities, unit.now)?.(unit));
  }
}
