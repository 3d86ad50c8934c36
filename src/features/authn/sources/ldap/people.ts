import { setImmediate as breathe } from 'node:timers/promises';
import { parseDn } from '../dn.js';
import { type ExternalGroup, type Person, SourceError } from '../person.js';
import { isDisabled, personOf, shownValues } from './accounts.js';
import { type Entry, nameOf } from './entry.js';
import type { Layout } from './layout.js';

const PEOPLE_PER_SLICE = 500;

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
  groupsOf: (user: Entry) => ExternalGroup[],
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
      const person = personOf(user, groupsOf(user), layout, now);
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
