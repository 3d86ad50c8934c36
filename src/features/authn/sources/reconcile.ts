import { isDeepStrictEqual } from 'node:util';
import type { SyncChange } from '../../../api/sources.js';
import type { Config } from '../../../core/config/config.js';
import { identities } from '../../../core/db/entity-tables.js';
import { conflict, forbidden, Refusal, unauthenticated, unavailable } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { nameFault } from '../../../policy/model/names.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { approve } from '../../registry/identities/lifecycle.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { assertionOn, notesOn } from './assertion.js';
import { withIncompleteGroups } from './incomplete-groups.js';
import { type Assertion, type Mapped, mapPerson, overreach, overreaching, storeMapped, UNMAPPED } from './mapping.js';
import { CLOCK_SKEW_MS, type During, isStale, noteAssertion, predatesSync } from './order.js';
import { hold, livingIdentity, release, UNSAFE } from './people.js';
import type { GroupFaults, Person } from './person.js';
import { type LinkRecord, linkId, links, type SourceRecord } from './tables.js';

/** A vouch is stored again once it is this much of its life old, an hour by default, and not at every sync. */
const VOUCH_STEP = 1 / 168;

export interface Sighting {
  readonly person: Person;
  readonly during: During;
  readonly faults?: GroupFaults;
  /** Another of the source's entries has the same name. */
  readonly namesake?: boolean;
}

export interface Outcome {
  readonly changes: SyncChange[];
  /** Why this person cannot log in, whatever state their identity is in. */
  readonly refusal?: Refusal;
}

/** An older assertion never shortens a vouch. A shorter `vouchSeconds` does. */
function isDue({ now }: UnitOfWork, { vouchSeconds }: Config, known: IdentityRecord, vouchedUntil: number): boolean {
  const [lifeMs, stored] = [vouchSeconds * 1000, known.vouchedUntil ?? 0];
  return vouchedUntil - stored > lifeMs * VOUCH_STEP || stored > now + lifeMs + CLOCK_SKEW_MS;
}

function mapOrRefuse<T extends Mapped>(
  unit: UnitOfWork,
  source: SourceRecord,
  assertion: Assertion,
  was: T,
  link?: LinkRecord,
) {
  try {
    const mapped = mapPerson(unit.entities, source, assertion, was, Object.keys(link?.attributeOrigins ?? {}));
    return overreach(unit, source, mapped) ? overreaching() : mapped;
  } catch (error) {
    if (error instanceof Refusal) return forbidden('INVALID_ATTRIBUTE', error.message);
    throw error;
  }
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
  { person, during, namesake }: Sighting,
  vouchedUntil: number,
): Outcome {
  const { name, externalId } = person;
  if (predatesSync(unit, source.id, during)) {
    return { changes: [], refusal: conflict('SOURCE_CHANGED', `"${source.id}" was synced meanwhile; try again`) };
  }
  const fault = nameFault(name);
  if (fault) return skipped(person, forbidden('INVALID_NAME', `the name from the source ${fault}`));
  const assertion = assertionOn(person);
  const link: LinkRecord = {
    id: linkId(source, externalId),
    source: source.id,
    realm: source.realm,
    externalId,
    name,
    identityId: null,
    rejected: false,
    ...notesOn(unit.entities, source, assertion),
    asOf: during.to,
  };
  const holder = unit.entities.identityNamed(name);
  if (holder?.state === 'REVOKED') {
    // Noted, so that a manager can let this very entry take the name.
    if (unit.current(links, link.id)?.name !== name) unit.put(links, link);
    return skipped(person, conflict('NAME_REVOKED', `the name "${name}" was revoked; a super_admin can readmit it`));
  }
  if (holder || namesake) return skipped(person, conflict('NAME_TAKEN', `the name "${name}" is somebody else's`));
  const mapped = mapOrRefuse(unit, source, assertion, UNMAPPED);
  if (mapped instanceof Refusal) return skipped(person, mapped);

  const created = createIdentity(unit, { name, kind: 'user', source: source.id, vouchedUntil });
  const identity = { ...created, ...mapped };
  const detail = storeMapped(unit, created, identity);
  unit.put(links, { ...link, identityId: identity.id });
  if (source.settings.autoApprove) approve(unit, identity, { reason: 'the source approves automatically' });
  return { changes: [{ name, change: 'created', detail }] };
}

function store(unit: UnitOfWork, known: IdentityRecord, mapped: IdentityRecord): SyncChange[] {
  const detail = storeMapped(unit, known, mapped);
  return detail ? [{ name: known.name, change: 'updated', detail }] : [];
}

function update(unit: UnitOfWork, source: SourceRecord, known: IdentityRecord, mapped: IdentityRecord): SyncChange[] {
  const { name } = known;
  const changes = store(unit, known, mapped);
  if (mapped.holds.includes('source')) {
    const why = 'the source vouches again';
    release(unit, mapped, why);
    changes.push({ name, change: 'resumed', detail: mapped.holds.length > 1 ? "a manager's suspension remains" : why });
  } else if (mapped.state === 'PENDING_APPROVAL' && source.settings.autoApprove) {
    const why = 'the source approves automatically';
    approve(unit, mapped, { reason: why });
    changes.push({ name, change: 'approved', detail: why });
  }
  return changes;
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

function apply(
  unit: UnitOfWork,
  config: Config,
  source: SourceRecord,
  sighting: Sighting,
  assertion: Assertion,
): Outcome {
  const { person, during } = sighting;
  const id = linkId(source, person.externalId);
  const link = unit.current(links, id);
  const known = livingIdentity(unit.entities, link);
  const vouchedUntil = during.to + config.vouchSeconds * 1000;
  if (link?.rejected) return { changes: [], refusal: forbidden('IDENTITY_REJECTED', `"${link.name}" was rejected`) };
  if (!link?.identityId) return assertion.unsaid ? { changes: [] } : welcome(unit, source, sighting, vouchedUntil);
  if (!known) return { changes: [], refusal: unauthenticated('IDENTITY_REVOKED', `"${link.name}" is revoked`) };
  if (isStale(unit, link, during)) return { changes: [] };

  const mapped = mapOrRefuse(unit, source, assertion, known, link);
  if (mapped instanceof Refusal) return { changes: withdraw(unit, id, during, mapped.message), refusal: mapped };
  const due = !assertion.unsaid && isDue(unit, config, known, vouchedUntil);
  if (due) unit.put(identities, { ...known, vouchedUntil });
  const changes = assertion.unsaid
    ? [...store(unit, known, mapped), ...(assertion.unsafe ? hold(unit, mapped, UNSAFE) : [])]
    : update(unit, source, known, due ? { ...mapped, vouchedUntil } : mapped);
  const noted = { ...link, ...notesOn(unit.entities, source, assertion, link) };
  noteAssertion(unit, noted, during, changes.length > 0 || !isDeepStrictEqual(noted, link));
  return { changes };
}

/**
 * Brings one person's identity into line with what the source says. Logins and syncs share it; it stages, and no more.
 */
export function reconcile(unit: UnitOfWork, config: Config, source: SourceRecord, sighting: Sighting): Outcome {
  const { person, during, faults } = sighting;
  const id = linkId(source, person.externalId);
  if (person.disabled) return { changes: withdraw(unit, id, during, 'disabled in the source') };
  const partial = faults && withIncompleteGroups(unit, source, person, faults, unit.current(links, id));
  const outcome = apply(unit, config, source, sighting, partial ?? assertionOn(person));
  if (!partial) return outcome;
  const refusal = unavailable(
    'SOURCE_UNAVAILABLE',
    `the source "${source.id}" cannot tell this person's groups; testing it says why`,
  );
  return { ...outcome, refusal };
}
