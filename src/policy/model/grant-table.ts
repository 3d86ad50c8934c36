import type { GrantRecord } from './records.js';
import { Table } from './table.js';

/** Stands for the target of a grant at system scope. */
export const WHOLE_SYSTEM = 'system';

const targetOf = ({ targetId }: GrantRecord) => targetId ?? WHOLE_SYSTEM;

const NONE: ReadonlyMap<string, readonly GrantRecord[]> = new Map();

/** AccessPolicies by target and then by subject, so that a decision reads only those that bear on it. */
export class GrantTable extends Table<GrantRecord> {
  readonly #byTarget = new Map<string, Map<string, readonly GrantRecord[]>>();
  #base: GrantTable | undefined;

  override becomeDraftOf(table: this): void {
    super.becomeDraftOf(table);
    this.#base = table;
  }

  /** The grants on one volume, one volume group or WHOLE_SYSTEM, by subject id. */
  on(targetId: string): ReadonlyMap<string, readonly GrantRecord[]> {
    return this.#byTarget.get(targetId) ?? this.#base?.on(targetId) ?? NONE;
  }

  heldBy(subjectId: string): GrantRecord[] {
    const own = [...this.#byTarget.values()].flatMap((bySubject) => bySubject.get(subjectId) ?? []);
    const shown = this.#base?.heldBy(subjectId).filter((grant) => !this.#byTarget.has(targetOf(grant)));
    return shown ? [...shown, ...own] : own;
  }

  override put(grant: GrantRecord): void {
    super.put(grant);
    const bySubject = this.#changeable(targetOf(grant));
    // Sorted, so that every node names the same grant as the one that decided.
    const grants = (bySubject.get(grant.subjectId) ?? []).concat(grant).sort((a, b) => (a.id < b.id ? -1 : 1));
    bySubject.set(grant.subjectId, grants);
  }

  override delete(id: string): void {
    const grant = this.get(id);
    if (!grant) return;
    super.delete(id);
    const bySubject = this.#changeable(targetOf(grant));
    const rest = bySubject.get(grant.subjectId)?.filter((other) => other !== grant) ?? [];
    if (rest.length > 0) bySubject.set(grant.subjectId, rest);
    else bySubject.delete(grant.subjectId);
    // A draft keeps the empty entry, or the grants of its base would show again.
    if (bySubject.size === 0 && !this.#base) this.#byTarget.delete(targetOf(grant));
  }

  /** A draft copies a target's grants when it first changes them. */
  #changeable(targetId: string): Map<string, readonly GrantRecord[]> {
    const bySubject = this.#byTarget.get(targetId) ?? new Map(this.#base?.on(targetId));
    this.#byTarget.set(targetId, bySubject);
    return bySubject;
  }
}
