import type { PlannedAccess } from '../../../api/apply.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { grants, groups, identities, policies, volumes } from '../../../core/db/entity-tables.js';
import type { Steps } from '../../../core/writes/steps.js';
import { pacer, WRITING } from '../../../core/writes/time-slices.js';
import { attachedPolicyIds, statementsOf } from '../../../policy/decide/evaluator.js';
import { targetsOver, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type GrantRecord, type IdentityRecord, PERMISSIONS } from '../../../policy/model/records.js';
import { resourceOfIdentity, volumeResource } from '../../../policy/model/resources.js';
import { World } from '../policies/simulation/worlds.js';
import { sees } from './kind.js';
import type { TimeLimit } from './time-limit.js';

// Who gains and loses access to volumes. The evaluator decides each pair of an identity and a volume before and after;
// the rest of this file only finds the pairs that could differ.

const MOST_LISTED = 1000;
/** This runs under the revision lock, and a grant to a whole fleet on the whole system has no end of pairs. */
const MOST_PAIRS = 100_000;

type Pair = readonly [identityId: string, volumeId: string];
/** It also gives undefined now and then, so that a long search which finds nothing can be paused and stopped. */
type Search = Iterable<Pair | undefined>;
type Ids = Iterable<{ readonly id: string }>;

function holdersOf(entities: Entities, subjectId: string): Ids {
  return entities.groups.get(subjectId) ? entities.identities.findAll('group', subjectId) : [{ id: subjectId }];
}

function volumesUnder(entities: Entities, { scope, targetId }: GrantRecord): Ids {
  if (targetId === null) return entities.volumes.values();
  return scope === 'volume' ? [{ id: targetId }] : entities.volumes.findAll('volumeGroup', targetId);
}

function* product(holders: Ids, reached: () => Ids): Search {
  yield undefined;
  for (const holder of holders) {
    let reachesNone = true;
    for (const volume of reached()) {
      reachesNone = false;
      yield [holder.id, volume.id];
    }
    if (reachesNone) return;
  }
}

function speaksOfVolumes(entities: Entities, policyId: string): boolean {
  const policy = entities.policies.get(policyId);
  const actions = Object.values(VOLUME_ACTIONS);
  return !!policy && statementsOf(policy).some((one) => actions.some((action) => one.coversAction(action)));
}

function* holdersOfPolicy(entities: Entities, policyId: string): Ids {
  if (!speaksOfVolumes(entities, policyId)) return;
  yield* entities.identities.findAll('policy', policyId);
  for (const group of entities.groups.findAll('policy', policyId)) yield* holdersOf(entities, group.id);
}

function* throughGrants({ sum }: Steps, world: Entities): Search {
  for (const { id } of sum.changes(grants)) {
    const grant = world.grants.get(id);
    if (grant) yield* product(holdersOf(world, grant.subjectId), () => volumesUnder(world, grant));
  }
}

function* throughIdentities({ sum }: Steps, world: Entities): Search {
  const held = new Map<string, GrantRecord[]>();
  for (const { id, before, after } of sum.changes(identities)) {
    const identity = world.identities.get(id);
    if (!identity) continue;
    if (attachedPolicyIds(world, identity).some((policyId) => speaksOfVolumes(world, policyId))) {
      yield* product([identity], () => world.volumes.values());
      continue;
    }
    const stays = (groupId: string) => before?.groupIds.includes(groupId) && after?.groupIds.includes(groupId);
    for (const groupId of identity.groupIds.filter((one) => !stays(one))) {
      const ofGroup = held.get(groupId) ?? world.grants.heldBy(groupId);
      held.set(groupId, ofGroup);
      for (const grant of ofGroup) yield* product([identity], () => volumesUnder(world, grant));
    }
  }
}

function* throughPolicies({ sum }: Steps, world: Entities): Search {
  const everyVolume = () => world.volumes.values();
  for (const { id } of sum.changes(policies)) yield* product(holdersOfPolicy(world, id), everyVolume);
  for (const { id, before, after } of sum.changes(groups)) {
    const stays = (policyId: string) => before?.policyIds.includes(policyId) && after?.policyIds.includes(policyId);
    const differs = world.groups.get(id)?.policyIds.some((one) => !stays(one) && speaksOfVolumes(world, one));
    if (differs) yield* product(holdersOf(world, id), everyVolume);
  }
}

function* throughVolumes({ sum }: Steps, world: Entities): Search {
  const changed = sum.changes(volumes).flatMap(({ id }) => world.volumes.get(id) ?? []);
  if (changed.length === 0) return;
  for (const volume of changed) {
    for (const target of targetsOver(volume)) {
      for (const subjectId of world.grants.on(target).keys())
        yield* product(holdersOf(world, subjectId), () => [volume]);
    }
  }
  for (const { id } of world.policies.values()) yield* product(holdersOfPolicy(world, id), () => changed);
}

/** A pair may come several times. */
function* pairsThatMayDiffer(steps: Steps): Search {
  for (const through of [throughGrants, throughIdentities, throughPolicies, throughVolumes]) {
    for (const world of [steps.sum.entities, steps.entities]) yield* through(steps, world);
  }
}

const RANK = { denied: 0, conditional: 1, allowed: 2 };

/** Gives a function that ranks an identity's access to a volume for each permission. */
function ranker(entities: Entities, now: number) {
  const world = new World(entities, now);
  // A new identity would otherwise show no gain, and the plan would hide what approving it means.
  const approved = (identity: IdentityRecord): IdentityRecord =>
    identity.state === 'PENDING_APPROVAL' ? { ...identity, state: 'ACTIVE' } : identity;
  return ([identityId, volumeId]: Pair) => {
    const [identity, volume] = [entities.identities.get(identityId), entities.volumes.get(volumeId)];
    return PERMISSIONS.map(
      (one) => RANK[identity && volume ? world.access(approved(identity), volume, one, true) : 'denied'],
    );
  };
}

/** Shows what a review would: the volumes on which the caller may review access, less identities that are singled out. */
export async function accessChanges(
  steps: Steps,
  visibility: Visibility,
  timeLimit: TimeLimit,
): Promise<PlannedAccess> {
  const [before, after] = [steps.sum.entities, steps.entities];
  const reviewable = visibility.allowed('authz:ReviewAccess');
  const unbarred = visibility.unbarred('authz:ReviewAccess');
  const changes: PlannedAccess['changes'] = [];
  if (reviewable && !visibility.scope('authz:ReviewAccess').reaches('volume:')) return { changes, complete: false };
  const [rankBefore, rankAfter] = [ranker(before, visibility.now), ranker(after, visibility.now)];

  function compare(pair: Pair): void {
    const identity = after.identities.get(pair[0]);
    const places = [before, after].flatMap((world) => {
      const volume = world.volumes.get(pair[1]);
      return volume ? { volume: volume.name, resource: volumeResource(world, volume) } : [];
    });
    if (!identity || !places[0] || !sees(unbarred, resourceOfIdentity(identity))) return;
    if (!places.every(({ resource }) => sees(reviewable, resource))) return;
    const [was, is] = [rankBefore(pair), rankAfter(pair)];
    for (const [change, sign] of [
      ['gain', 1],
      ['loss', -1],
    ] as const) {
      const moved = (at: number) => Math.sign((is[at] ?? 0) - (was[at] ?? 0)) === sign;
      const permissions = PERMISSIONS.filter((_, at) => moved(at));
      if (permissions.length === 0) continue;
      const conditional = PERMISSIONS.some((_, at) => moved(at) && [was[at], is[at]].includes(RANK.conditional));
      const pending = identity.state === 'PENDING_APPROVAL';
      changes.push({ identity: identity.name, volume: places[0].volume, change, permissions, conditional, pending });
    }
  }

  const [seen, pause] = [new Set<string>(), pacer(WRITING)];
  let [complete, looked] = [!reviewable, 0];
  for (const pair of pairsThatMayDiffer(steps)) {
    await pause();
    if (timeLimit.isReached || (pair && (++looked > MOST_PAIRS || changes.length >= MOST_LISTED))) {
      complete = false;
      break;
    }
    if (!pair || seen.has(String(pair))) continue;
    seen.add(String(pair));
    compare(pair);
  }
  const keyOf = ({ identity, volume }: (typeof changes)[number]) => `${identity}\n${volume}`;
  return { changes: changes.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : Number(keyOf(a) > keyOf(b)))), complete };
}
