import { isDeepStrictEqual } from 'node:util';
import type { SyncChange } from '../../../api/sources.js';
import type { Config } from '../../../core/config/config.js';
import { identities } from '../../../core/db/entity-tables.js';
import { conflict, forbidden, Refusal, unauthenticated } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { nameFault } from '../../../policy/model/names.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { approve } from '../../registry/identities/lifecycle.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { type Assertion, mapPerson, notesOn, type Reading, readAssertion } from './assertion.js';
import { storeMapped, UNMAPPED } from './mapping.js';
import { CLOCK_SKEW_MS, type During, isStale, noteAssertion, predatesSync } from './order.js';
import { hold, livingIdentity, release, UNSAFE } from './people.js';
import type { Person } from './person.js';
import { outsideRequiredGroups } from './requirements.js';
import { type LinkRecord, linkId, links, type SourceRecord } from './tables.js';

/** A vouch is stored again once it is this much of its life old, an hour by default, and not at every sync. */
const VOUCH_STEP = 1 / 168;

export interface Outcome {
  readonly changes: SyncChange[];
  /** Why this person cannot log in, whatever state their identity is in. */
  readonly refusal?: Refusal | undefined;
}

const vouchEnd = ({ vouchSeconds }: Config, { to }: During) => to + vouchSeconds * 1000;

/** An older assertion never shortens a vouch. A shorter `vouchSeconds` does. */
function isDue({ now }: UnitOfWork, { vouchSeconds }: Config, known: IdentityRecord, vouchedUntil: number): boolean {
  const [lifeMs, stored] = [vouchSeconds * 1000, known.vouchedUntil ?? 0];
  return vouchedUntil - stored > lifeMs * VOUCH_STEP || stored > now + lifeMs + CLOCK_SKEW_MS;
}

export const skip = (name: string, detail: string): SyncChange => ({
  name: [...name].slice(0, 128).join(''),
  change: 'skipped',
  detail,
});

const skipped = ({ name }: Person, refusal: Refusal): Outcome => ({
  changes: [skip(name, refusal.message)],
  refusal,
});

function welcome(
  unit: UnitOfWork,
  source: SourceRecord,
  { person, during, namesake }: Assertion,
  reading: Reading,
  vouchedUntil: number,
): Outcome {
  const { name, externalId } = person;
  if (predatesSync(unit, source.id, during)) {
    return { changes: [], refusal: conflict('SOURCE_CHANGED', `"${source.id}" was synced meanwhile; try again`) };
  }
  const fault = nameFault(name);
  if (fault) return skipped(person, forbidden('INVALID_NAME', `the name from the source ${fault}`));
  const link: LinkRecord = {
    id: linkId(source, externalId),
    source: source.id,
    realm: source.realm,
    externalId,
    name,
    identityId: null,
    rejected: false,
    ...notesOn(unit, source, person, reading),
    asOf: during.to,
  };
  const holder = unit.entities.identityNamed(name);
  if (holder?.state === 'REVOKED') {
    // Noted, so that a manager can let this very entry take the name.
    if (unit.current(links, link.id)?.name !== name) unit.put(links, link);
    return skipped(person, conflict('NAME_REVOKED', `the name "${name}" was revoked; a super_admin can readmit it`));
  }
  if (holder || namesake) return skipped(person, conflict('NAME_TAKEN', `the name "${name}" is somebody else's`));
  const result = mapPerson(unit, source, person, reading, UNMAPPED);
  if (result instanceof Refusal) return skipped(person, result);
  if (result.unsafe) return skipped(person, forbidden('LOGIN_REFUSED', UNSAFE));

  const created = createIdentity(unit, { name, kind: 'user', source: source.id, vouchedUntil });
  const identity = { ...created, ...result.mapped };
  const detail = storeMapped(unit, created, identity);
  unit.put(links, { ...link, identityId: identity.id });
  if (source.settings.autoApprove) approve(unit, identity, { reason: 'the source approves automatically' });
  return { changes: [{ name, change: 'created', detail }] };
}

function store(unit: UnitOfWork, known: IdentityRecord, mapped: IdentityRecord): SyncChange[] {
  const detail = storeMapped(unit, known, mapped);
  return detail ? [{ name: known.name, change: 'updated', detail }] : [];
}

/** For someone whom the source vouches for: lifts its hold, or approves them if it is set to. */
function activate(unit: UnitOfWork, source: SourceRecord, identity: IdentityRecord): SyncChange[] {
  const { name, holds, state } = identity;
  if (holds.includes('source')) {
    const why = 'the source vouches again';
    release(unit, identity, why);
    return [{ name, change: 'resumed', detail: holds.length > 1 ? "a manager's suspension remains" : why }];
  }
  if (state !== 'PENDING_APPROVAL' || !source.settings.autoApprove) return [];
  const why = 'the source approves automatically';
  approve(unit, identity, { reason: why });
  return [{ name, change: 'approved', detail: why }];
}

/** For someone whom the source no longer lists, or lists as disabled. */
export function withdraw(unit: UnitOfWork, id: string, during: During, why: string): SyncChange[] {
  const link = unit.current(links, id);
  const identity = livingIdentity(unit.entities, link);
  if (!link || !identity || isStale(unit, link, during)) return [];
  const changes = hold(unit, identity, why);
  noteAssertion(unit, link, during, changes.length > 0);
  return changes;
}

function updateKnown(
  unit: UnitOfWork,
  config: Config,
  source: SourceRecord,
  { person, during }: Assertion,
  reading: Reading,
  { link, known }: { link: LinkRecord; known: IdentityRecord },
): Outcome {
  if (isStale(unit, link, during)) return { changes: [] };
  const result = mapPerson(unit, source, person, reading, known, link);
  if (result instanceof Refusal) return { changes: withdraw(unit, link.id, during, result.message), refusal: result };

  const vouchedUntil = vouchEnd(config, during);
  const due = reading.complete && isDue(unit, config, known, vouchedUntil);
  if (due) unit.put(identities, { ...known, vouchedUntil });
  const mapped = due ? { ...result.mapped, vouchedUntil } : result.mapped;
  const changes = store(unit, known, mapped);
  if (result.unsafe) changes.push(...hold(unit, mapped, UNSAFE));
  else if (reading.complete) changes.push(...activate(unit, source, mapped));

  const noted = { ...link, ...notesOn(unit, source, person, reading, link) };
  // Someone who waited for approval is deleted instead of suspended, and their link goes with them.
  if (unit.current(identities, known.id)) {
    noteAssertion(unit, noted, during, changes.length > 0 || !isDeepStrictEqual(noted, link));
  }
  return { changes };
}

/** Turns away someone who does not meet the source's requirements. What an ID token omits is no reason to suspend. */
function turnAway(unit: UnitOfWork, source: SourceRecord, assertion: Assertion, reading: Reading): Outcome | undefined {
  const { person, during } = assertion;
  const { unmetClaim, partial } = person;
  const why = unmetClaim
    ? `this person does not have the value of "${unmetClaim.name}" that the source requires`
    : outsideRequiredGroups(source, reading.membership?.keys ?? []);
  if (why === undefined) return undefined;
  const unsure = partial && (unmetClaim ? unmetClaim.omitted : !person.groups);
  const changes = unsure ? [] : withdraw(unit, linkId(source, person.externalId), during, why);
  return { changes, refusal: forbidden('LOGIN_REFUSED', `${why}; ask whoever manages "${source.id}"`) };
}

function apply(
  unit: UnitOfWork,
  config: Config,
  source: SourceRecord,
  assertion: Assertion,
  reading: Reading,
): Outcome {
  const link = unit.current(links, linkId(source, assertion.person.externalId));
  const known = livingIdentity(unit.entities, link);
  if (link?.rejected) return { changes: [], refusal: forbidden('IDENTITY_REJECTED', `"${link.name}" was rejected`) };
  if (!link?.identityId) {
    if (!reading.complete) return { changes: [] };
    return welcome(unit, source, assertion, reading, vouchEnd(config, assertion.during));
  }
  if (!known) return { changes: [], refusal: unauthenticated('IDENTITY_REVOKED', `"${link.name}" is revoked`) };
  return updateKnown(unit, config, source, assertion, reading, { link, known });
}

/** Brings one person's identity into line with what the source says. Logins and syncs share it; it stages, and no more. */
export function reconcile(unit: UnitOfWork, config: Config, source: SourceRecord, assertion: Assertion): Outcome {
  const { person, during } = assertion;
  if (person.disabled) {
    return { changes: withdraw(unit, linkId(source, person.externalId), during, 'disabled in the source') };
  }
  const reading = readAssertion(unit, source, assertion);
  const { changes, refusal } =
    turnAway(unit, source, assertion, reading) ?? apply(unit, config, source, assertion, reading);
  return { changes, refusal: refusal ?? reading.refusal };
}
