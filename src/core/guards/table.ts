import { randomUUID } from 'node:crypto';
import { Table } from '../../policy/model/table.js';
import { privateTable } from '../db/replicated-table.js';

/** A synchronous guard. While it is registered, a change that takes access away waits for it. */
export interface GuardRecord {
  /** Never shown, since whoever has it and a credential of the identity can report in the guard's name. */
  readonly id: string;
  /** Null in the record that stands for the guards from before a restore. */
  readonly identityId: string | null;
  /** The guard's own name for itself, which is not shown either. */
  readonly instance: string;
  readonly host: string;
  readonly leaseMs: number;
  /** The last revision before it registered. It gets no lease without all of that. */
  readonly since: number;
  readonly registeredAt: number;
}

export const guards = privateTable({
  name: 'guards',
  fields: {
    id: 'value',
    identityId: 'value',
    instance: 'value',
    host: 'value',
    leaseMs: 'value',
    since: 'value',
    registeredAt: 'time',
  },
  create: () => new Table<GuardRecord>(),
});

/** Any guard may have registered since a backup was taken, and may still have a lease when the backup is restored. */
export function guardsBeforeRestore(now: number): GuardRecord {
  return { id: randomUUID(), identityId: null, instance: '', host: '', leaseMs: 0, since: 0, registeredAt: now };
}
