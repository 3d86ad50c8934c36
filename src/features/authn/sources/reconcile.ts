import { isDeepStrictEqual } from 'node:util';
import type { SyncChange } from '../../../api/sources.js';
import type { Config } from '../../../core/config/config.js';
import { identities } from '../../../core/db/entity-tables.js';
import { conflict, forbidden, Refusal, unauthenticated, unavailable } from '../../../core/errors/refusal.js';
import type { Unit } from '../../../core/writes/unit-of-work.js';
import { nameFault } from '../../../policy/model/names.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { approve } from '../../registry/identities/lifecycle.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { notesOn, wordOn } from './assertion.js';
import { doubtedWord } from './incomplete-groups.js';
import { type Mapped, mapPerson, overreach, overreaching, storeMapped, UNMAPPED, type Word } from './mapping.js';
import { CLOCK_SKEW_MS, type During, isStale, noteWord, predatesSync } from './order.js';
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

/** An older word never shortens a vouch. A shorter `vouchSeconds` does. */
function isDue({ now }: Unit, { vouchSeconds }: Config, known: IdentityRecord, vouchedUntil: number): boolean {
  const [lifeMs, stored] = [vouchSeconds * 1000, known.vouchedUntil ?? 0];
  return vouchedUntil - stored > lifeMs * VOUCH_STEP || stored > now + lifeMs + CLOCK_SKEW_MS;
}

function mapOrRefuse<T extends Mapped>(unit: Unit, source: SourceRecord, word: Word, was: T, link?: LinkRecord) {
  try {
    const mapped = mapPerson(unit.directory, source, word, was, Object.keys(link?.attributeOrigins ?? {}));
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
  unit: Unit,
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
  const word = wordOn(person);
  const link: LinkRecord = {
    id: linkId(source, externalId),
    source: source.id,
    realm: source.realm,
    externalId,
    name,
    identityId: null,
    rejected: false,
    ...notesOn(unit.directory, source, word),
    asOf: during.to,
  };
  const holder = unit.directory.identityNamed(name);
  if (holder?.state === 'REVOKED') {
    // Noted, so that a manager can let this very entry take the name.
    if (unit.current(links, link.id)?.name !== name) unit.put(links, link);
    return skipped(person, conflict('NAME_REVOKED', `the name "${name}" was revoked; a super_admin can readmit it`));
  }
  if (holder || namesake) return skipped(person, conflict('NAME_TAKEN', `the name "${name}" is somebody else's`));
  const mapped = mapOrRefuse(unit, source, word, UNMAPPED);
  if (mapped instanceof Refusal) return skipped(person, mapped);

  const created = createIdentity(unit, { name, kind: 'user', source: source.id, vouchedUntil });
  const identity = { ...created, ...mapped };
  const detail = storeMapped(unit, created, identity);
  unit.put(links, { ...link, identityId: identity.id });
  if (source.settings.autoApprove) approve(unit, identity, { reason: 'the source approves automatically' });
  return { changes: [{ name, change: 'created', detail }] };
}

function store(unit: Unit, known: IdentityRecord, mapped: IdentityRecord): SyncChange[] {
  const detail = storeMapped(unit, known, mapped);
  return detail ? [{ name: known.name, change: 'updated', detail }] : [];
}

function update(unit: Unit, source: SourceRecord, known: IdentityRecord, mapped: IdentityRecord): SyncChange[] {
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
export function withdraw(unit: Unit, id: string, during: During, why: string): SyncChange[] {
  const link = unit.current(links, id);
  const identity = livingIdentity(unit.directory, link);
  if (!link || !identity || isStale(unit, link, during)) return [];
  const changes = hold(unit, identity, why);
  noteWord(unit, link, during, changes.length > 0);
  return changes;
}

function apply(unit: Unit, config: Config, source: SourceRecord, sighting: Sighting, word: Word): Outcome {
  const { person, during } = sighting;
  const id = linkId(source, person.externalId);
  const link = unit.current(links, id);
  const known = livingIdentity(unit.directory, link);
  const vouchedUntil = during.to + config.vouchSeconds * 1000;
  if (link?.rejected) return { changes: [], refusal: forbidden('IDENTITY_REJECTED', `"${link.name}" was rejected`) };
  if (!link?.identityId) return word.unsaid ? { changes: [] } : welcome(unit, source, sighting, vouchedUntil);
  if (!known) return { changes: [], refusal: unauthenticated('IDENTITY_REVOKED', `"${link.name}" is revoked`) };
  if (isStale(unit, link, during)) return { changes: [] };

  const mapped = mapOrRefuse(unit, source, word, known, link);
  if (mapped instanceof Refusal) return { changes: withdraw(unit, id, during, mapped.message), refusal: mapped };
  const due = !word.unsaid && isDue(unit, config, known, vouchedUntil);
  if (due) unit.put(identities, { ...known, vouchedUntil });
  const changes = word.unsaid
    ? [...store(unit, known, mapped), ...(word.unsafe ? hold(unit, mapped, UNSAFE) : [])]
    : update(unit, source, known, due ? { ...mapped, vouchedUntil } : mapped);
  const noted = { ...link, ...notesOn(unit.directory, source, word, link) };
  noteWord(unit, noted, during, changes.length > 0 || !isDeepStrictEqual(noted, link));
  return { changes };
}

/** Brings one person's identity into line with what the source says. Logins and syncs share it; it stages, and no more. */
export function reconcile(unit: Unit, config: Config, source: SourceRecord, sighting: Sighting): Outcome {
  const { person, during, faults } = sighting;
  const id = linkId(source, person.externalId);
  if (person.disabled) return { changes: withdraw(unit, id, during, 'disabled in the source') };
  const doubted = faults && doubtedWord(unit, source, person, faults, unit.current(links, id));
  const outcome = apply(unit, config, source, sighting, doubted ?? wordOn(person));
  if (!doubted) return outcome;
  const refusal = unavailable(
    'SOURCE_UNAVAILABLE',
    `the source "${source.id}" cannot tell this person's groups; testing it says why`,
  );
  return { ...outcome, refusal };
}
