import { isDeepStrictEqual } from 'node:util';
import { isRestrictable, type Obstacle, type Scope } from '../../policy/decide/scope.js';
import type { ApiAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { GrantRecord, GroupRecord, IdentityRecord } from '../../policy/model/records.js';
import {
  grantSubjectResource,
  grantTargetResource,
  type Names,
  resourceOfGroup,
  resourceOfIdentity,
  volumeGroupResource,
  volumeResource,
} from '../../policy/model/resources.js';
import type { Keyed } from '../../policy/model/table.js';
import { askerOf } from '../callers/authorize.js';
import { grants, groups, identities, policies, roles, volumeGroups, volumes } from '../db/entity-tables.js';
import type { ReplicatedTable } from '../db/replicated-table.js';
import type { Staged, UnitOfWork } from '../writes/unit-of-work.js';
import { deletedVolumesIn } from './deleted-volumes.js';
import { restricted, scopeOf } from './restrictions.js';

/** Things that a write does an action to, whichever route it came by. */
interface Touch {
  readonly action: ApiAction;
  /** For the refusal, without a name that the caller may not be allowed to see. */
  readonly described: string;
  readonly advice?: string;
  /** Worked out only for a caller whom some rule restricts. */
  resources(): Iterable<string> | Promise<Iterable<string>>;
  /** It also reaches what will later have a resource that starts with this. */
  readonly alsoUnder?: string;
}

const living = (records: readonly IdentityRecord[]) =>
  records.filter(({ state }) => state !== 'REVOKED').map(resourceOfIdentity);

const membersOf = (entities: Entities, groupId: string) => living(entities.identities.findAll('group', groupId));

const added = (before: readonly string[] = [], after: readonly string[] = []) =>
  after.filter((id) => !before.includes(id));

/** A change that opens more than the grant did is as good as a new grant. */
export function widens(before: GrantRecord, after: GrantRecord): boolean {
  const endOf = ({ expiresAt }: GrantRecord) => expiresAt ?? Number.POSITIVE_INFINITY;
  return added(before.permissions, after.permissions).length > 0 || endOf(after) > endOf(before);
}

function actionsOnGrant({ before, after }: Staged<GrantRecord>): ApiAction[] {
  if (!before) return ['iam:CreateAccessPolicy'];
  if (!after) return ['iam:DeleteAccessPolicy'];
  return widens(before, after) ? ['iam:UpdateAccessPolicy', 'iam:CreateAccessPolicy'] : ['iam:UpdateAccessPolicy'];
}

/** A grant that goes with its volume or volume group takes nothing that is still there from anyone. */
export function goesWithItsTarget(unit: UnitOfWork, { scope, targetId }: GrantRecord): boolean {
  if (targetId === null) return false;
  return !(scope === 'volume' ? unit.current(volumes, targetId) : unit.current(volumeGroups, targetId));
}

/** What lies under a grant on a volume group or on the whole system. Storage may still keep a deleted volume's data. */
function underGrant(unit: UnitOfWork, action: ApiAction, { targetId }: GrantRecord): Touch {
  const { entities } = unit;
  const group = targetId === null ? undefined : entities.volumeGroups.get(targetId);
  const opens = action === 'iam:CreateAccessPolicy';
  return {
    action,
    described: 'a volume that this AccessPolicy reaches',
    advice: opens ? 'grant on single volumes' : undefined,
    alsoUnder: opens ? (group ? `volume:${group.name}/` : 'volume') : undefined,
    async resources() {
      const reached = group ? entities.volumes.findAll('volumeGroup', group.id) : [...entities.volumes.values()];
      return [
        ...reached.map((volume) => volumeResource(entities, volume)),
        ...(group ? [] : [...entities.volumeGroups.values()].map(({ name }) => volumeGroupResource(name))),
        ...(opens ? await deletedVolumesIn(unit, group?.name) : []),
      ];
    },
  };
}

function* touchesOfGrants(unit: UnitOfWork): Iterable<Touch> {
  const { entities } = unit;
  for (const change of unit.changes(grants)) {
    const grant = change.after ?? change.before;
    if (!grant || goesWithItsTarget(unit, grant)) continue;
    for (const action of actionsOnGrant(change)) {
      const resources = () => [grantTargetResource(namesIn(unit), grant), grantSubjectResource(namesIn(unit), grant)];
      yield { action, described: 'the target or the subject of an AccessPolicy', resources };
      if (grant.scope !== 'volume') yield underGrant(unit, action, grant);
      if (grant.subjectType !== 'group') continue;
      yield { action, described: 'a member of that group', resources: () => membersOf(entities, grant.subjectId) };
    }
  }
}

/** Finds a record that the write makes, as well as one that it deletes. */
function namesIn(unit: UnitOfWork): Names {
  const lookUp = <R extends Keyed>(table: ReplicatedTable<R>) => ({
    get: (id: string) => unit.current(table, id) ?? table.in(unit.entities).get(id),
  });
  return {
    identities: lookUp(identities),
    groups: lookUp(groups),
    volumes: lookUp(volumes),
    volumeGroups: lookUp(volumeGroups),
  };
}

/** A membership is as much the member's as the group's, and deleting a group takes each member out. */
function* touchesOfMemberships(unit: UnitOfWork): Iterable<Touch> {
  for (const { before, after } of unit.changes(identities)) {
    if (!after || after.state === 'REVOKED') continue;
    const changes = [
      ['iam:AddGroupMember', added(before?.groupIds, after.groupIds)],
      ['iam:RemoveGroupMember', added(after.groupIds, before?.groupIds)],
    ] as const;
    for (const [action, groupIds] of changes) {
      if (groupIds.length === 0) continue;
      const joined = () => groupIds.flatMap((id) => namesIn(unit).groups.get(id) ?? []).map(resourceOfGroup);
      yield {
        action,
        described: 'this group or its member',
        resources: () => [resourceOfIdentity(after), ...joined()],
      };
    }
  }
}

/** A document or a role works on those who have it. */
function* touchesOfHolders(unit: UnitOfWork): Iterable<Touch> {
  const { entities } = unit;
  const withMembers = (group: GroupRecord) => [resourceOfGroup(group), ...membersOf(entities, group.id)];
  for (const { id, before, after } of unit.changes(groups)) {
    const ofMembers = { described: 'a member of this group', resources: () => membersOf(entities, id) };
    if (added(before?.policyIds, after?.policyIds).length > 0) yield { action: 'iam:AttachPolicy', ...ofMembers };
    if (after && added(after.policyIds, before?.policyIds).length > 0)
      yield { action: 'iam:DetachPolicy', ...ofMembers };
  }
  for (const { id, before, after } of unit.changes(policies)) {
    if (!before || !after || isDeepStrictEqual(before.document, after.document)) continue;
    yield {
      action: 'iam:PutPolicy',
      described: 'a group or an identity that has this policy',
      advice: 'save it under another name',
      resources: () => [
        ...entities.groups.findAll('policy', id).flatMap(withMembers),
        ...living(entities.identities.findAll('policy', id)),
      ],
    };
  }
  for (const { id, before, after } of unit.changes(roles)) {
    if (!before || !after) continue;
    const resources = () => living(entities.identities.findAll('role', id));
    yield { action: 'iam:UpdateRole', described: 'an identity that has this role', resources };
  }
}

async function obstacleTo(scope: Scope, { resources, alsoUnder }: Touch): Promise<Obstacle | undefined> {
  if (scope.withdrawnBy || !scope.hasExceptions) return scope.withdrawnBy;
  for (const resource of await resources()) {
    const exception = scope.exceptionFor(resource);
    if (exception) return exception;
  }
  return alsoUnder === undefined ? undefined : scope.exceptionUnder(alsoUnder);
}

/** The first of the touches that is denied, with what denies it. */
async function firstDenied(touches: Iterable<Touch>, scopeFor: (action: ApiAction) => Scope | undefined) {
  const scopes = new Map<ApiAction, Scope | undefined>();
  for (const touch of touches) {
    const scope = scopes.get(touch.action) ?? scopeFor(touch.action);
    scopes.set(touch.action, scope);
    const obstacle = scope && (await obstacleTo(scope, touch));
    if (obstacle) return { ...touch, obstacle };
  }
  return undefined;
}

/** Whether someone with this scope of `iam:CreateAccessPolicy` is denied any part of the grants that a write makes. */
export async function deniesNewGrants(scope: Scope, unit: UnitOfWork): Promise<boolean> {
  return (await firstDenied(touchesOfGrants(unit), () => scope)) !== undefined;
}

/** Refuses a write that does to anything, however indirectly, what its caller is denied there. */
export async function refuseDeniedTouches(unit: UnitOfWork): Promise<void> {
  const { entities, caller, now } = unit;
  if (!caller || !isRestrictable(entities, askerOf(entities, caller, now))) return;
  const touches = [...touchesOfGrants(unit), ...touchesOfMemberships(unit), ...touchesOfHolders(unit)];
  const denied = await firstDenied(touches, (action) => scopeOf(unit, action));
  if (denied) throw restricted(denied.obstacle, denied.action, denied.described, denied.advice);
}
