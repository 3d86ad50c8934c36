import { forbidden, Refusal } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { groupKeys } from './group-keys.js';
import { knownGroups, withheldGroups } from './known-groups.js';
import { type Mapped, mapAttributes, overreach, overreaching } from './mapping.js';
import { type Membership, mapGroups } from './missing-groups.js';
import type { During } from './order.js';
import type { MissingGroup, Person } from './person.js';
import { ofAnyValue, restricts } from './restrictions.js';
import type { LinkRecord, SourceRecord } from './tables.js';

/** What a source said of someone, and when. */
export interface Assertion {
  readonly person: Person;
  readonly during: During;
  readonly missing?: readonly MissingGroup[];
  /** Another of the source's entries has the same name. */
  readonly namesake?: boolean;
}

/** What an assertion is taken to mean. */
export interface Reading {
  /** Without it, groups and role stay as they are. */
  readonly membership: Membership | undefined;
  /** The attributes that stay as they are. */
  readonly keptAttributes: readonly string[];
  /** Only a complete assertion creates, resumes or vouches for anyone. */
  readonly complete: boolean;
  /** A claim that a restriction depends on was left out. */
  readonly refusal?: Refusal | undefined;
}

const withheld = (claim: string | undefined) =>
  forbidden(
    'GROUPS_INCOMPLETE',
    `a restriction depends on the claim "${claim}", which the provider left out without confirming that there is ` +
      'none; log in again and grant all that is asked, or have the provider always send it in the ID token',
  );

/** What the source omitted counts as none, unless a restriction depends on it. */
export function readAssertion(
  unit: UnitOfWork,
  { settings }: SourceRecord,
  { person, missing = [] }: Assertion,
): Reading {
  const { groups, omittedAttributes = [] } = person;
  const keys = groupKeys(groups ?? []);
  const outOfSight = new Set(missing.map(({ external }) => external));
  const membership: Membership = { keys, isMissing: ({ external }) => !groups || outOfSight.has(external) };
  if (person.partial) return { membership: groups && membership, keptAttributes: omittedAttributes, complete: false };

  const keptAttributes = omittedAttributes.filter((key) => ofAnyValue(unit, key).takes);
  const needed = keptAttributes.map((key) => settings.attributeMappings[key]);
  if (!groups && settings.type === 'oidc' && settings.groupMappings.some((mapping) => restricts(unit, mapping))) {
    needed.unshift(settings.groupsClaim);
  }
  const complete = needed.length === 0;
  return { membership, keptAttributes, complete, refusal: complete ? undefined : withheld(needed[0]) };
}

/** What a source's mappings make of someone, or why they cannot have it. */
export function mapPerson<T extends Mapped>(
  unit: UnitOfWork,
  source: SourceRecord,
  { attributes }: Person,
  { membership, keptAttributes }: Reading,
  was: T,
  link?: LinkRecord,
): { mapped: T; unsafe: boolean } | Refusal {
  const { mapped, unsafe } = membership
    ? mapGroups(unit, source.settings.groupMappings, membership, was)
    : { mapped: was, unsafe: false };
  const replaced = Object.keys(link?.attributeOrigins ?? {}).filter((key) => !keptAttributes.includes(key));
  try {
    const whole = { ...mapped, attributes: mapAttributes(was.attributes, replaced, attributes) };
    return overreach(unit, source, whole) ? overreaching() : { mapped: whole, unsafe };
  } catch (error) {
    if (error instanceof Refusal) return forbidden('INVALID_ATTRIBUTE', error.message);
    throw error;
  }
}

/** What a link keeps of an assertion. */
export function notesOn(
  unit: UnitOfWork,
  source: SourceRecord,
  person: Person,
  { membership, keptAttributes, complete }: Reading,
  link?: LinkRecord,
): Pick<LinkRecord, 'attributeOrigins' | 'groups'> {
  const kept = Object.entries(link?.attributeOrigins ?? {}).filter(([key]) => keptAttributes.includes(key));
  const set = Object.entries(source.settings.attributeMappings).filter(([key]) =>
    Object.hasOwn(person.attributes, key),
  );
  const attributeOrigins = Object.fromEntries([...kept, ...set]);
  if (!membership) return { attributeOrigins, groups: link?.groups ?? null };
  // Someone whose groups were left out must not escape a restriction that is mapped later.
  if (!person.groups) return { attributeOrigins, groups: complete ? null : withheldGroups(unit, source, link) };
  return { attributeOrigins, groups: knownGroups(unit.entities, source, membership.keys) };
}
