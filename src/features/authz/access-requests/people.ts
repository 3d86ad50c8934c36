import { assumersBehindCaller, handsInCallersCredential } from '../../../core/lineage/store.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';

/** Who may be behind one call. */
export interface Person {
  /** Those who certainly are: the caller's identity, and any that assumed its role. */
  readonly actorIds: readonly string[];
  /** Those who had a hand in the credential, and so may hold a copy of it. */
  readonly handIds: readonly string[];
}

export async function personBehind(unit: UnitOfWork, identityId: string): Promise<Person> {
  return {
    actorIds: [...new Set([identityId, ...(await assumersBehindCaller(unit))])],
    handIds: [...new Set(await handsInCallersCredential(unit))],
  };
}

/** Whether one of these identities made the call, or could have. */
export function couldBeAmong({ actorIds, handIds }: Person, identityIds: readonly string[]): boolean {
  return [...actorIds, ...handIds].some((id) => identityIds.includes(id));
}

/** A third who had a hand in both credentials does not count, as one manager usually sets up a whole team. */
export function couldBeOnePerson(a: Person, b: Person): boolean {
  return couldBeAmong(a, b.actorIds) || couldBeAmong(b, a.actorIds);
}
