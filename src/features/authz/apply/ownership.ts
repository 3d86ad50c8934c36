import { sql } from 'kysely';
import type { ObjectType } from '../../../api/apply.js';
import { insertRows, type Row, rowsOf } from '../../../core/db/bulk.js';
import { grants, groups, identities, policies, roles, volumeGroups, volumes } from '../../../core/db/entity-tables.js';
import type { ReplicatedTable } from '../../../core/db/replicated-table.js';
import { forEachPaced, WRITING } from '../../../core/writes/time-slices.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';

// Which configurations own which objects. Several may own one, and it is pruned once the last has let go of it.

declare module '../../../core/db/tables.js' {
  interface Tables {
    configObjects: { objectId: string; type: ObjectType; config: string };
  }
}

const TABLE = 'config_objects';

const insertClaims = (rows: readonly Row[]) => insertRows(TABLE, rows);

const deleteClaims = (rows: readonly Row[]) => sql`
  delete from config_objects claim using ${rowsOf(TABLE, rows)} gone
  where (claim.object_id, claim.type) = (gone.object_id, gone.type) and claim.config = coalesce(gone.config, claim.config)`;

export const membershipId = (groupId: string, identityId: string): string => `${groupId} ${identityId}`;

export function partiesOf(entities: Entities, id: string) {
  const [groupId = '', identityId = ''] = id.split(' ');
  return { group: entities.groups.get(groupId), identity: entities.identities.get(identityId) };
}

export function isMembership(entities: Entities, id: string): boolean {
  const { group, identity } = partiesOf(entities, id);
  return group !== undefined && identity?.groupIds.includes(group.id) === true;
}

/** What one configuration owned when the write began. One without a name owns nothing. */
export class Ownership {
  readonly #owned = new Map<ObjectType, Set<string>>();

  private constructor(
    private readonly unit: UnitOfWork,
    readonly config: string | undefined,
  ) {}

  static async load(unit: UnitOfWork, config: string | undefined): Promise<Ownership> {
    const ownership = new Ownership(unit, config);
    if (config === undefined) return ownership;
    const query = unit.tx.selectFrom('configObjects').select(['type', 'objectId']).where('config', '=', config);
    await forEachPaced(WRITING, await query.execute(), ({ type, objectId }) =>
      ownership.#owned.set(type, (ownership.#owned.get(type) ?? new Set<string>()).add(objectId)),
    );
    return ownership;
  }

  owns(type: ObjectType, id: string): boolean {
    return this.#owned.get(type)?.has(id) === true;
  }

  owned(type: ObjectType): Iterable<string> {
    return this.#owned.get(type) ?? [];
  }

  /** Those of these objects that another configuration owns, each with the name of one that does. */
  async ownedByOthers(type: ObjectType, ids: readonly string[]): Promise<Map<string, string>> {
    if (ids.length === 0) return new Map();
    const rows = await this.unit.tx
      .selectFrom('configObjects')
      .select(['objectId', 'config'])
      .where(sql<boolean>`object_id = any(${ids}) and type = ${type} and config <> ${this.config ?? ''}`)
      .execute();
    return new Map(rows.map(({ objectId, config }) => [objectId, config]));
  }

  claim(type: ObjectType, objectId: string): void {
    this.unit.append(insertClaims, { objectId, type, config: this.config });
  }

  release(type: ObjectType, objectId: string): void {
    this.unit.append(deleteClaims, { objectId, type, config: this.config });
  }
}

const OWNED_RECORDS: readonly (readonly [ObjectType, ReplicatedTable])[] = [
  ['role', roles],
  ['policy', policies],
  ['volumeGroup', volumeGroups],
  ['volume', volumes],
  ['group', groups],
  ['accessPolicy', grants],
];

/** Whichever route deletes an object, one that is later made in its place is nobody's. */
export const forgetOwnersOfDeleted: WriteRule = (unit) => {
  const forget = (type: ObjectType, objectId: string) => unit.append(deleteClaims, { objectId, type, config: null });
  for (const [type, table] of OWNED_RECORDS) {
    for (const { id, after } of unit.changes(table)) if (!after) forget(type, id);
  }
  for (const { id, before, after } of unit.changes(identities)) {
    for (const groupId of before?.groupIds ?? []) {
      if (!after?.groupIds.includes(groupId)) forget('membership', membershipId(groupId, id));
    }
  }
};
