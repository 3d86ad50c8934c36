import type { PackedRecords } from './packed/packed-records.js';
import type { GrantRecord } from './records.js';
import { type Indexes, Table } from './table.js';

/** Stands for the target of a grant at system scope. */
export const WHOLE_SYSTEM = 'system';

/** The grants on one target, by subject id. It holds only until the table changes. */
export type GrantsOn = Pick<ReadonlyMap<string, readonly GrantRecord[]>, 'get' | 'keys' | 'values' | 'entries'>;

/** What `on` gives for nearly every target that has none. */
export const NO_GRANTS: GrantsOn = new Map();

const targetOf = ({ targetId }: GrantRecord) => targetId ?? WHOLE_SYSTEM;

/** Sorted, so that every node names the same grant as the one that decided. */
const inOrder = (grants: GrantRecord[]) => grants.sort((a, b) => (a.id < b.id ? -1 : 1));

/** Only the ends of the ids, which are random, and quicker to hash than the whole. So two pairs may share a key. */
const pairKey = (targetId: string, subjectId: string) => targetId.slice(-6) + subjectId.slice(-6);

const PACKED_INDEXES = {
  pair: (grant: GrantRecord) => [pairKey(targetOf(grant), grant.subjectId)],
  target: (grant: GrantRecord) => [targetOf(grant)],
};

/** The grants on a target of which some are packed. It unpacks only those that are asked for. */
class PartlyPacked implements GrantsOn {
  constructor(
    private readonly targetId: string,
    private readonly objects: GrantsOn,
    private readonly packed: PackedRecords<GrantRecord>,
  ) {}

  get(subjectId: string): readonly GrantRecord[] | undefined {
    const { targetId } = this;
    const objects = this.objects.get(subjectId);
    const unpacked = this.packed
      .findAll('pair', pairKey(targetId, subjectId))
      .filter((grant) => grant.subjectId === subjectId && targetOf(grant) === targetId);
    if (unpacked.length === 0) return objects;
    return objects || unpacked.length > 1 ? inOrder(unpacked.concat(objects ?? [])) : unpacked;
  }

  keys() {
    return this.#all().keys();
  }

  values() {
    return this.#all().values();
  }

  entries() {
    return this.#all().entries();
  }

  #all(): ReadonlyMap<string, readonly GrantRecord[]> {
    const bySubject = new Map(this.objects.entries());
    for (const grant of this.packed.findAll('target', this.targetId)) addTo(bySubject, grant);
    return bySubject;
  }
}

function addTo(bySubject: Map<string, readonly GrantRecord[]>, grant: GrantRecord): void {
  bySubject.set(grant.subjectId, inOrder((bySubject.get(grant.subjectId) ?? []).concat(grant)));
}

/** AccessPolicies by target and then by subject, so that a decision reads only those that bear on it. */
export class GrantTable extends Table<GrantRecord, never, 'subject'> {
  /** Without the packed ones. */
  readonly #byTarget = new Map<string, Map<string, readonly GrantRecord[]>>();
  #base: GrantTable | undefined;

  constructor(indexes: Pick<Indexes<GrantRecord, never, never>, 'share'> = {}) {
    super({ ...indexes, many: { subject: (grant) => [grant.subjectId] }, packing: { many: PACKED_INDEXES } });
  }

  override becomeDraftOf(table: this): void {
    super.becomeDraftOf(table);
    this.#base = table;
  }

  /** The grants on one volume, one volume group or WHOLE_SYSTEM. */
  on(targetId: string): GrantsOn {
    const objects = this.#objectsOn(targetId);
    const { packed } = this;
    return packed?.mayHave('target', targetId) ? new PartlyPacked(targetId, objects, packed) : objects;
  }

  /** The same grants one by one, for a target that may have very many. */
  *eachOn(targetId: string): Iterable<GrantRecord> {
    const objects = [...this.#objectsOn(targetId).values()].flat();
    const packed = this.packed?.each('target', targetId) ?? [];
    yield* objects;
    yield* packed;
  }

  heldBy(subjectId: string): GrantRecord[] {
    return this.findAll('subject', subjectId);
  }

  protected override keepAsObject(grant: GrantRecord): void {
    super.keepAsObject(grant);
    addTo(this.#changeable(targetOf(grant)), grant);
  }

  override delete(id: string): void {
    const grant = this.get(id);
    if (!grant) return;
    super.delete(id);
    const bySubject = this.#changeable(targetOf(grant));
    const rest = bySubject.get(grant.subjectId)?.filter((other) => other.id !== id) ?? [];
    if (rest.length > 0) bySubject.set(grant.subjectId, rest);
    else bySubject.delete(grant.subjectId);
    // A draft keeps the empty entry, or the grants of its base would show again.
    if (bySubject.size === 0 && !this.#base) this.#byTarget.delete(targetOf(grant));
  }

  #objectsOn(targetId: string): GrantsOn {
    return this.#byTarget.get(targetId) ?? this.#base?.on(targetId) ?? NO_GRANTS;
  }

  /** A draft copies a target's grants when it first changes them. */
  #changeable(targetId: string): Map<string, readonly GrantRecord[]> {
    const bySubject = this.#byTarget.get(targetId) ?? new Map(this.#base?.on(targetId).entries());
    this.#byTarget.set(targetId, bySubject);
    return bySubject;
  }
}
