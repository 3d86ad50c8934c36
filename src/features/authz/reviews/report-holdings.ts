import type { Visibility } from '../../../core/callers/visibility.js';
import { forEachInSlices, type Pace } from '../../../core/writes/time-slices.js';
import { statementsOf } from '../../../policy/decide/evaluator.js';
import { documentPaths } from '../../../policy/decide/paths.js';
import { VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import {
  type GrantRecord,
  type GroupRecord,
  type IdentityRecord,
  PERMISSIONS,
  type Permission,
  type PolicyRecord,
} from '../../../policy/model/records.js';
import type { Area } from './report-area.js';
import { mayAllow } from './uses.js';

/** A grant or a policy document that gives access within an area, and whom to. */
export interface Holding {
  readonly identity: IdentityRecord | undefined;
  readonly group: GroupRecord | undefined;
  readonly rule: GrantRecord | PolicyRecord;
  readonly permissions: readonly Permission[];
  readonly area: Area;
}

/** Finds what identities and groups hold, for one request. */
export class Holdings {
  readonly #grantsBySubject = new Map<string, GrantRecord[]>();
  /** What the documents that read the same for every identity allow. */
  readonly #known = new Map<Area, Map<string, Permission[]>>();

  private constructor(
    private readonly visibility: Visibility,
    private readonly pauseIfDue: Pace,
  ) {}

  static async load(visibility: Visibility, pauseIfDue: Pace): Promise<Holdings> {
    const { entities, caller, now } = visibility;
    const holdings = new Holdings(visibility, pauseIfDue);
    await forEachInSlices(caller.identityId, entities.grants.values(), (grant) => {
      if (grant.expiresAt !== null && grant.expiresAt <= now) return;
      const held = holdings.#grantsBySubject.get(grant.subjectId);
      if (held) held.push(grant);
      else holdings.#grantsBySubject.set(grant.subjectId, [grant]);
    });
    return holdings;
  }

  async ofIdentity(identity: IdentityRecord, area: Area): Promise<Holding[]> {
    const { entities } = this.visibility;
    const found: Holding[][] = [];
    for (const group of [undefined, ...identity.groupIds.flatMap((id) => entities.groups.get(id) ?? [])]) {
      found.push(this.grantsOf(identity, group, area));
      for (const rule of (group ?? identity).policyIds.flatMap((id) => entities.policies.get(id) ?? [])) {
        const permissions = await this.#allowedBy(rule, identity, area);
        if (permissions.length > 0) found.push([{ identity, group, rule, permissions, area }]);
      }
    }
    return found.flat();
  }

  /** The grants of the group, or without one, the identity's own. */
  grantsOf(identity: IdentityRecord | undefined, group: GroupRecord | undefined, area: Area): Holding[] {
    return (this.#grantsBySubject.get((group ?? identity)?.id ?? '') ?? [])
      .filter((grant) => area.isReachedBy(grant))
      .map((rule) => ({ identity, group, rule, permissions: rule.permissions, area }));
  }

  async #allowedBy(policy: PolicyRecord, identity: IdentityRecord, area: Area): Promise<Permission[]> {
    const known = this.#known.get(area) ?? new Map<string, Permission[]>();
    const before = known.get(policy.id);
    if (before) return before;
    const allows = statementsOf(policy).filter(({ effect }) => effect === 'allow');
    const permissions: Permission[] = [];
    for (const permission of PERMISSIONS) {
      const named = allows.some((statement) => statement.coversAction(VOLUME_ACTIONS[permission]));
      if (named && (await this.#allowsSomeVolume(policy, identity, permission, area))) permissions.push(permission);
    }
    const keys = allows.flatMap(({ parts }) => parts.keys);
    if (keys.every(({ origin }) => origin === 'context' || origin === 'clock')) {
      this.#known.set(area, known.set(policy.id, permissions));
    }
    return permissions;
  }

  async #allowsSomeVolume(policy: PolicyRecord, identity: IdentityRecord, permission: Permission, area: Area) {
    const { entities, now } = this.visibility;
    const holder = { id: identity.id, group: undefined, policyIds: [policy.id] };
    for (const volume of area.volumes) {
      await this.pauseIfDue();
      if (documentPaths(entities, holder, { identity, volume, permission, now }).some(mayAllow)) return true;
    }
    return false;
  }
}
