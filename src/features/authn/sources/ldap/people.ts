import { setImmediate as breathe } from 'node:timers/promises';
import { domainOf, parseDn } from '../dn.js';
import { type ExternalGroup, type Person, SourceError } from '../person.js';
import { isDisabled, personOf, shownValues, storedValue } from './accounts.js';
import { bytesOf, type Entry, nameOf } from './entry.js';
import { allOf, equal, having, type Layout } from './layout.js';
import { type Search, searchAny } from './search.js';

const PEOPLE_PER_SLICE = 500;

/** The server makes these, and never gives two entries the same. */
const GENERATED_IDS = ['entryuuid', 'objectguid', 'nsuniqueid', 'ipauniqueid'];

/** As much as shows of an entry that cannot be read as a person. */
export interface Unreadable {
  readonly name: string;
  readonly externalIds: readonly string[];
  readonly disabled: boolean;
  readonly why: string;
}

/** Throws only if no entry at all can be read, which is a fault of the settings. */
export async function readPeople(
  users: readonly Entry[],
  groupsOf: (user: Entry) => Promise<ExternalGroup[]>,
  layout: Layout,
  now: number,
) {
  const idsOf = (user: Entry) => shownValues(user, layout.idAttribute);
  const bearers = new Map<string, number>();
  for (const id of users.flatMap(idsOf)) bearers.set(id, (bearers.get(id) ?? 0) + 1);

  const people: Person[] = [];
  const unreadable: Unreadable[] = [];
  for (const [at, user] of users.entries()) {
    try {
      const person = personOf(user, await groupsOf(user), layout, now);
      if (bearers.get(person.externalId) !== 1) {
        throw new SourceError('unavailable', `${user.dn} shares its ${layout.idAttribute} with another entry`);
      }
      people.push(person);
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      const name = nameOf(user, layout.nameAttribute) ?? parseDn(user.dn)?.[0]?.[0]?.[1] ?? user.dn;
      unreadable.push({ name, externalIds: idsOf(user), disabled: isDisabled(user, now), why: error.message });
    }
    if ((at + 1) % PEOPLE_PER_SLICE === 0) await breathe();
  }
  if (people.length === 0 && unreadable[0]) throw new SourceError('unavailable', unreadable[0].why);
  return { people, unreadable };
}

/** For a login. Of two entries with one id, either would get the identity of the other. */
export async function requireOwnId(user: Entry, search: Search, layout: Layout): Promise<void> {
  const { idAttribute, userBases, userFilter } = layout;
  if (GENERATED_IDS.includes(idAttribute.toLowerCase())) return;
  const ids = shownValues(user, idAttribute);
  const terms = bytesOf(user, idAttribute).map((id) => equal(idAttribute, id));
  const found = await searchAny(search, { bases: userBases, filter: userFilter, attributes: [idAttribute] }, terms);
  if (found.filter((entry) => shownValues(entry, idAttribute).some((id) => ids.includes(id))).length <= 1) return;
  throw new SourceError(
    'refused',
    `this account shares its ${idAttribute} with another; ask whoever manages the directory to give each its own`,
  );
}

/** Looks in the whole domain of each base, since people are often moved out of the base when they leave. */
export async function findIds(externalIds: readonly string[], search: Search, layout: Layout): Promise<string[]> {
  const { idAttribute, userBases } = layout;
  const bases = [...new Set(userBases.flatMap((base) => [base, domainOf(base).dn || base]))];
  const query = { bases, optional: true, filter: having(idAttribute), attributes: [idAttribute] };
  const terms = externalIds.map((id) => equal(idAttribute, storedValue(idAttribute, id)));
  return (await searchAny(search, query, terms)).flatMap((entry) => shownValues(entry, idAttribute));
}

/** Ignores the filter, so that someone whom it hides just now is still known when they return. */
export async function pairIds(formerAttribute: string, search: Search, layout: Layout): Promise<Map<string, string>> {
  const attributes = [formerAttribute, layout.idAttribute];
  const entries = await search({ bases: layout.userBases, filter: allOf(...attributes.map(having)), attributes });
  const bearers = new Map<string, number>();
  const ids = entries.map((entry) => attributes.map((attribute) => shownValues(entry, attribute)));
  const keysOf = (pair: string[][]) => pair.flatMap((values, side) => values.map((value) => `${side} ${value}`));
  for (const key of ids.flatMap(keysOf)) bearers.set(key, (bearers.get(key) ?? 0) + 1);
  const isOneToOne = (pair: string[][]) =>
    pair.every(({ length }) => length === 1) && keysOf(pair).every((key) => bearers.get(key) === 1);
  return new Map(ids.filter(isOneToOne).map((pair) => pair.flat() as [string, string]));
}
