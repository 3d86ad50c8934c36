import type { GrantRecord } from './records.js';
import { Table } from './table.js';

/** Stands for the target of a grant at system scope. */
export const WHOLE_SYSTEM = 'system';

const NONE: ReadonlyMap<string, readonly GrantRecord[]> = new Map();

/** AccessPolicies by target and then by subject, so that a decision reads only those that bear on it. */
export class GrantTable extends Table<GrantRecord> {
  readonly #byTarget = new Map<string, Map<string, readonly GrantRecord[]>>();

  /** The grants on one volume, one volume group or WHOLE_SYSTEM, by subject id. */
  on(targetId: string): ReadonlyMap<string, readonly GrantRecord[]> {
    return this.#byTarget.get(targetId) ?? NONE;
  }

  heldBy(subjectId: string): GrantRecord[] {
    return [...this.#byTarget.values()].flatMap((bySubject) => bySubject.get(subjectId) ?? []);
  }

  override put(grant: GrantRecord): void {
    super.put(grant);
    const target = grant.targetId ?? WHOLE_SYSTEM;
    const bySubject = this.#byTarget.get(target) ?? new Map<string, readonly GrantRecord[]>();
    // Sorted, so that every node names the same grant as the one that decided.
    const grants = (bySubject.get(grant.subjectId) ?? []).concat(grant).sort((a, b) => (a.id < b.id ? -1 : 1));
    this.#byTarget.set(target, bySubject.set(grant.subjectId, grants));
  }

  override delete(id: string): void {
    const grant = this.get(id);
    if (!grant) return;
    super.delete(id);
    const target = grant.targetId ?? WHOLE_SYSTEM;
    const bySubject = this.#byTarget.get(target);
    const rest = bySubject?.get(grant.subjectId)?.filter((other) => other !== grant) ?? [];
    if (rest.length > 0) bySubject?.set(grant.subjectId, rest);
    else bySubject?.delete(grant.subjectId);
    if (bySubject?.size === 0) this.#byTarget.delete(target);
  }
}
