import type { AccessChange, Simulation } from '../../../../api/policies.js';
import { factsOf } from '../../../../policy/decide/evaluator.js';
import type { Entities } from '../../../../policy/model/entities.js';
import {
  type GrantRecord,
  type IdentityRecord,
  PERMISSIONS,
  type VolumeRecord,
} from '../../../../policy/model/records.js';
import { identityFault } from '../../../../policy/model/status.js';
import { type Change, changesOn, type Difference, differenceOf, prefixesReached, type Twins } from './compare.js';
import { VolumeIndex } from './volume-index.js';
import { type Proposal, World } from './worlds.js';

export interface Scope {
  readonly identities: readonly IdentityRecord[];
  readonly volumes: Iterable<VolumeRecord>;
  /** The most changes to list. All are counted. */
  readonly limit: number;
  readonly now: number;
}

export type Findings = Pick<Simulation, 'changes' | 'totals'>;
type Tally = Omit<Findings['totals'], 'identities'>;

/** Work that its driver may pause or drop at each step. */
type Steps<Result = void> = Generator<void, Result>;

const noChanges = (): Tally => ({ gain: 0, loss: 0, altered: 0, conditional: 0 });
export const noFindings = (): Findings => ({ changes: [], totals: { identities: 0, ...noChanges() } });
export const sizeOf = ({ gain, loss, altered }: Tally) => gain + loss + altered;

function count(tally: Tally, changes: readonly Change[], sign: 1 | -1): void {
  for (const { change, before, after } of changes) {
    tally[change] += sign;
    if (before === 'conditional' || after === 'conditional') tally.conditional += sign;
  }
}

/** Each identity's own AccessPolicies. */
function* ownGrants(entities: Entities): Steps<Map<string, GrantRecord[]>> {
  const grants = new Map<string, GrantRecord[]>();
  for (const grant of entities.grants.values()) {
    const ofSubject = grants.get(grant.subjectId) ?? [];
    ofSubject.push(grant);
    if (grant.subjectType === 'identity') grants.set(grant.subjectId, ofSubject);
    yield;
  }
  return grants;
}

/**
 * Adds to `findings`, an identity at a time, what the proposal would change. Identities that the evaluator cannot tell
 * apart share one pass over the volumes, made for a stand-in without AccessPolicies of its own. Only what an
 * identity's own AccessPolicies give is then decided for it alone.
 */
export function* simulate(entities: Entities, proposal: Proposal, scope: Scope, findings: Findings): Steps {
  const { limit, now } = scope;
  const worlds = { before: new World(entities, now), after: new World(entities, now, proposal) };
  yield;
  const volumes = new VolumeIndex(entities, scope.volumes);
  const grantsOf = yield* ownGrants(entities);
  const differences = new Map<string, Difference>();
  const passes = new Map<string, { tally: Tally; listed: Change[] }>();
  const room = () => limit - findings.changes.length;

  function* pass(difference: Difference, twins: Twins) {
    const [tally, listed] = [noChanges(), [] as Change[]];
    for (const placed of volumes.startingWith(prefixesReached(difference, twins.facts))) {
      const changes = changesOn(worlds, difference, twins, placed);
      count(tally, changes, 1);
      if (listed.length < room()) listed.push(...changes);
      yield;
    }
    return { tally, listed };
  }

  for (const before of scope.identities) {
    yield;
    const after = worlds.after.holder(before);
    const [was, is] = [worlds.before.policyIds(before), worlds.after.policyIds(after)];
    if (identityFault(before, now) || !(was.includes(proposal.policy.id) || is.includes(proposal.policy.id))) continue;
    const attached = `${was} ${is}`;
    const difference =
      differences.get(attached) ?? differenceOf(worlds.before.statements(was), worlds.after.statements(is));
    differences.set(attached, difference);
    if (difference.changed.length === 0) continue;

    const facts = factsOf(entities, { identity: before, context: {}, now });
    const twins = { before, after, facts };
    const read = difference.keys.map((key) => key.read(facts));
    const grants = grantsOf.get(before.id) ?? [];
    const alone = grants.some(({ targetId }) => targetId === null) || read.some(([value]) => value === before.id);
    const standIn = alone ? twins : { before: { ...before, id: '' }, after: { ...after, id: '' }, facts };
    const shape = `${standIn.before.id} ${attached} ${before.groupIds} ${JSON.stringify(read)}`;
    const shared = passes.get(shape) ?? (yield* pass(difference, standIn));
    passes.set(shape, shared);

    const tally = { ...shared.tally };
    const own = new Map<string, Change[]>();
    const granted = PERMISSIONS.filter((permission) => grants.some((grant) => grant.permissions.includes(permission)));
    for (const placed of new Set(alone ? [] : grants.flatMap(({ targetId }) => volumes.under(targetId ?? '')))) {
      const changes = changesOn(worlds, difference, twins, placed, granted);
      count(tally, changesOn(worlds, difference, standIn, placed, granted), -1);
      count(tally, changes, 1);
      own.set(placed.volume.name, changes);
      yield;
    }
    if (sizeOf(tally) === 0) continue;
    findings.totals.identities++;
    for (const kind of ['gain', 'loss', 'altered', 'conditional'] as const) findings.totals[kind] += tally[kind];
    if (room() === 0) continue;
    const common = shared.listed.filter(({ volume, permission }) => !(own.has(volume) && granted.includes(permission)));
    const listed = [...common, ...[...own.values()].flat()];
    findings.changes.push(
      ...listed.slice(0, room()).map((change): AccessChange => ({ identity: before.name, ...change })),
    );
  }
}
