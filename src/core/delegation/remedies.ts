import type { RemedyOutcome } from '../../api/credentials.js';
import type { ApiAction } from '../../policy/model/actions.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import { identityResource } from '../../policy/model/resources.js';
import { isAllowed } from '../callers/authorize.js';
import { onlyVisible, Visibility } from '../callers/visibility.js';
import { invalid } from '../errors/refusal.js';
import {
  type CredentialKind,
  credentialFilters,
  endCredentials,
  findCredentials,
  type StoredCredential,
  showCredential,
} from '../lineage/credentials.js';
import { descendantsOf, type LineageNode, madeBy, obtainedForAnother } from '../lineage/graph.js';
import { lineageOf } from '../lineage/store.js';
import { visibleCredentials } from '../lineage/visibility.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import { canManage } from './credentials.js';

/** The caller's clock may be a little ahead of ours. */
const CLOCK_SLACK_MS = 60_000;

/** One step that makes an incident safe. Remedies differ only in what they distrust. */
export interface Remedy {
  /** For the audit log, such as `keyCompromise`. */
  readonly cause: string;
  /** The identities that it is about. The actor's right to act on these has been checked. */
  readonly subjects: readonly string[];
  /** Picks the credentials that are no longer trusted, among those that the subjects have or had a hand in. */
  distrusts(node: LineageNode): boolean;
  /** Spares what the subjects obtained for others before this time. */
  readonly since?: number | undefined;
  /** See `Walk`. */
  readonly recordedOnly?: boolean | undefined;
  /** Whether the actor may end the credentials of an identity that is not a subject. Those that it may not remain. */
  mayReach(identity: IdentityRecord): boolean;
  /** Credentials that end although nothing that descends from them need. */
  readonly alsoEnd?: readonly StoredCredential[];
  /** Picks the credentials that something else stops, such as a suspension. */
  leaves?(credential: StoredCredential): boolean;
}

export interface Remedied {
  readonly ended: readonly StoredCredential[];
  /** They descend from what is distrusted, and still work. */
  readonly remaining: readonly StoredCredential[];
}

/** A remedy reaches another identity only if the actor could have aimed the same action at that one. */
export function reachOf(unit: UnitOfWork, action: ApiAction): Remedy['mayReach'] {
  const { actor, caller, entities, now } = unit;
  return (identity) => {
    if (!caller) return actor.type === 'system';
    const resource = identityResource(entities, identity.name);
    return isAllowed(entities, caller, { action, resource }, now) && canManage(unit, identity);
  };
}

/** A mistyped year would spare everything, and the reply would look as if all were safe. */
export function refuseFutureSince({ now }: UnitOfWork, since: number | undefined): void {
  if (since !== undefined && since > now + CLOCK_SLACK_MS) {
    throw invalid('INVALID_REQUEST', 'since: lies in the future; give the earliest time of the incident');
  }
}

async function distrustedCredentials(unit: UnitOfWork, kinds: readonly CredentialKind[], remedy: Remedy) {
  const { subjects, since = 0, recordedOnly } = remedy;
  const nodes = await lineageOf(unit.tx, subjects);
  const spare = (node: LineageNode) => madeBy(node) < since && subjects.some((id) => obtainedForAnother(node, id));
  const reached = descendantsOf(nodes, nodes.filter(remedy.distrusts), { spare, recordedOnly });
  return findCredentials(unit.tx, kinds, unit.now, { where: [credentialFilters.withIds(reached.map(({ id }) => id))] });
}

/** Ends what a remedy distrusts, and all that was obtained with it. */
export async function applyRemedy(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  remedy: Remedy,
): Promise<Remedied> {
  refuseFutureSince(unit, remedy.since);
  const reachable = new Map(remedy.subjects.map((id) => [id, true]));
  const reaches = (identityId: string) => {
    const owner = unit.entities.identities.get(identityId);
    if (!reachable.has(identityId)) reachable.set(identityId, owner !== undefined && remedy.mayReach(owner));
    return reachable.get(identityId);
  };
  const mayEnd = ({ identityId, otherOwnerId }: StoredCredential) =>
    reaches(identityId) || (otherOwnerId !== null && reaches(otherOwnerId));
  const distrusted = (await distrustedCredentials(unit, kinds, remedy)).filter((one) => !remedy.leaves?.(one));
  const ending = new Map([...(remedy.alsoEnd ?? []), ...distrusted.filter(mayEnd)].map((one) => [one.id, one]));
  // A certificate that has expired here may not have yet for a verifier whose clock is behind.
  const dangerous = [...ending.values()].filter(({ works, kind }) => works || kind === 'certificate');
  await endCredentials(unit, kinds, dangerous, remedy.cause);
  return {
    ended: dangerous.filter(({ works }) => works),
    remaining: distrusted.filter(({ id, works }) => works && !ending.has(id)),
  };
}

/** The actor is shown all that it ended, and of the rest only what it could list. */
export function showRemedied(
  { entities, caller, now }: UnitOfWork,
  kinds: readonly CredentialKind[],
  { ended, remaining }: Remedied,
): RemedyOutcome {
  const show = (credential: StoredCredential) => showCredential(entities, credential);
  const visible = onlyVisible(remaining, caller && visibleCredentials(new Visibility(entities, caller, now), kinds));
  return { ended: ended.map(show), remaining: visible.map(show), remainingCount: remaining.length };
}
