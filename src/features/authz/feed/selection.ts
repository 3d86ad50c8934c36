import type { FeedChange } from '../../../api/feed.js';
import type { InputTable } from '../../../policy/decide/volume-inputs.js';
import type { Entities } from '../../../policy/model/entities.js';
import { WHOLE_SYSTEM } from '../../../policy/model/grant-table.js';
import type { GrantRecord, IdentityRecord } from '../../../policy/model/records.js';
import type { Keyed } from '../../../policy/model/table.js';
import { toChange } from './records.js';

/** A follower of some volume groups that has missed more changes than this, or would be sent more, takes a snapshot. */
export const MOST_PARTIAL_CHANGES = 20_000;

/** Leaving out one of these could hide a Deny, so every follower gets them all. */
const WHOLE_TABLES = ['authorities', 'settings', 'policies', 'volumeGroups', 'groups'] as const;

export type Row = readonly [table: InputTable, record: Keyed];

/**
 * What decisions on the volumes of some volume groups read: those volumes, the grants that reach them, and the
 * identities that have such a grant or any policy document, with their certificates.
 *
 * A follower's records are always exact, because each that changes is either sent or deleted. A missing volume, grant,
 * identity or certificate can only lead to a refusal. So a mistake in this choice could never allow anything.
 */
export class Selection {
  readonly #entities: Entities;
  readonly #volumeGroupIds: ReadonlySet<string>;
  /** The identities and groups that have been given already. */
  readonly #given = new Set<string>();
  readonly #groupsThatCount = new Map<string, boolean>();

  constructor(entities: Entities, volumeGroups: readonly string[]) {
    this.#entities = entities;
    this.#volumeGroupIds = new Set(volumeGroups.flatMap((name) => entities.volumeGroups.find('name', name)?.id ?? []));
  }

  /** The entities may change while this is read. The changes since its beginning then put that right. */
  *all(): Iterable<Row> {
    const entities = this.#entities;
    for (const table of WHOLE_TABLES) for (const record of [...entities[table].values()]) yield [table, record];
    for (const target of [WHOLE_SYSTEM, ...this.#volumeGroupIds]) {
      yield* this.#grantsOn(target);
      for (const volume of entities.volumes.each('volumeGroup', target)) yield* this.#volume(volume);
    }
    for (const { id } of [...entities.policies.values()]) {
      for (const group of entities.groups.findAll('policy', id)) yield* this.#subject(group.id);
      for (const identity of entities.identities.each('policy', id)) yield* this.#identity(identity);
    }
  }

  /** Brings a follower that has missed these changes to the present. Undefined if that would take too many. */
  changesAfter(missed: readonly FeedChange[]): FeedChange[] | undefined {
    const changes = new Map<string, FeedChange>();
    for (const [name, id] of missed) {
      const key = `${name} ${id}`;
      const table = name as InputTable;
      if (!changes.has(key)) changes.set(key, toChange(table, id, null));
      for (const [other, record] of this.#broughtBy(table, id)) {
        changes.set(`${other} ${record.id}`, toChange(other, record.id, record));
        if (changes.size > MOST_PARTIAL_CHANGES) return undefined;
      }
    }
    return [...changes.values()];
  }

  /** A changed record, if it belongs to the selection, and those that its change may have brought into it. */
  *#broughtBy(table: InputTable, id: string): Iterable<Row> {
    const { identities, certificates, grants, volumes } = this.#entities;
    if (table === 'identities') {
      const identity = identities.get(id);
      if (identity && this.#counts(identity)) yield* this.#identity(identity);
    } else if (table === 'certificates') {
      const certificate = certificates.get(id);
      const owner = certificate && identities.get(certificate.identityId);
      if (certificate && owner && this.#counts(owner)) yield [table, certificate];
    } else if (table === 'grants') {
      const grant = grants.get(id);
      if (grant && this.#reaches(grant)) yield* this.#grant(grant);
    } else if (table === 'volumes') {
      const volume = volumes.get(id);
      if (volume && this.#volumeGroupIds.has(volume.volumeGroupId)) yield* this.#volume(volume);
    } else {
      const record = this.#entities[table].get(id);
      if (record) yield [table, record];
      if (table === 'groups' && this.#entities.groups.get(id)?.policyIds.length) yield* this.#subject(id);
    }
  }

  #reaches({ targetId }: GrantRecord): boolean {
    return (
      targetId === null || this.#volumeGroupIds.has(this.#entities.volumes.get(targetId)?.volumeGroupId ?? targetId)
    );
  }

  #hasGrant(subjectId: string): boolean {
    for (const grant of this.#entities.grants.each('subject', subjectId)) if (this.#reaches(grant)) return true;
    return false;
  }

  #counts({ id, policyIds, groupIds }: IdentityRecord): boolean {
    return policyIds.length > 0 || groupIds.some((groupId) => this.#groupCounts(groupId)) || this.#hasGrant(id);
  }

  #groupCounts(id: string): boolean {
    const counts =
      this.#groupsThatCount.get(id) ?? (!!this.#entities.groups.get(id)?.policyIds.length || this.#hasGrant(id));
    this.#groupsThatCount.set(id, counts);
    return counts;
  }

  *#volume(volume: Keyed): Iterable<Row> {
    yield ['volumes', volume];
    yield* this.#grantsOn(volume.id);
  }

  *#grantsOn(targetId: string): Iterable<Row> {
    for (const grant of this.#entities.grants.eachOn(targetId)) yield* this.#grant(grant);
  }

  *#grant(grant: GrantRecord): Iterable<Row> {
    yield ['grants', grant];
    yield* this.#subject(grant.subjectId);
  }

  /** An identity, or the members of a group. */
  *#subject(id: string): Iterable<Row> {
    if (this.#given.has(id)) return;
    const { identities } = this.#entities;
    const identity = identities.get(id);
    if (identity) return yield* this.#identity(identity);
    this.#given.add(id);
    for (const member of identities.each('group', id)) yield* this.#identity(member);
  }

  *#identity(identity: IdentityRecord): Iterable<Row> {
    if (this.#given.has(identity.id)) return;
    this.#given.add(identity.id);
    yield ['identities', identity];
    for (const certificate of this.#entities.certificates.findAll('identity', identity.id))
      yield ['certificates', certificate];
  }
}
