import { createHmac } from 'node:crypto';
import type { RawBuilder } from 'kysely';
import { sql } from 'kysely';
import type { Entities } from '../../policy/model/entities.js';
import type { Actor } from '../callers/caller.js';
import { insertRows } from '../db/bulk.js';

export interface AuditEntry {
  time: Date;
  actor: string;
  actorId: string | null;
  action: string;
  target: string;
  outcome: 'success' | 'denied';
  address: string | null;
  /** JSON, kept as text so that it reads back exactly as it was signed. */
  details: string;
}

export interface AuditRow extends AuditEntry {
  seq: number;
  mac: Buffer;
}

/** The end of the chain. */
export interface AuditHead {
  seq: number;
  link: Buffer;
}

declare module '../db/tables.js' {
  interface Tables {
    auditRecords: AuditRow;
    auditHead: AuditHead;
  }
}

/** Names a record by its MAC, which covers every record before it. */
export type Mark = Pick<AuditRow, 'seq' | 'mac'>;

export const checkpointOf = ({ seq, mac }: Mark): string => `${seq}:${mac.toString('hex')}`;

export function parseCheckpoint(checkpoint: string): Mark {
  const [seq, mac = ''] = checkpoint.split(':');
  return { seq: Number(seq), mac: Buffer.from(mac, 'hex') };
}

export const CHAIN_START: AuditHead = { seq: 0, link: Buffer.alloc(0) };

export function macOf(key: Buffer, previous: AuditHead, entry: AuditEntry): Buffer {
  const { time, actor, actorId, action, target, outcome, address, details } = entry;
  const fields = [previous.seq + 1, Number(time), actor, actorId, action, target, outcome, address, details];
  return createHmac('sha256', key).update('record').update(previous.link).update(JSON.stringify(fields)).digest();
}

/**
 * The head holds a further MAC of the last record's, which is stored nowhere else. So someone who cuts off the tail
 * cannot work out the head that would match what is left.
 */
export function headAfter(key: Buffer, { seq, mac }: Mark): AuditHead {
  return { seq, link: createHmac('sha256', key).update('link').update(mac).digest() };
}

/** The statement that stores records after `from`, and the head that they lead to. */
export function extendChain(key: Buffer, from: AuditHead, entries: readonly AuditEntry[]) {
  let head = from;
  const rows = entries.map((entry) => {
    const row = { ...entry, seq: head.seq + 1, mac: macOf(key, head, entry) };
    head = headAfter(key, row);
    return row;
  });
  return { insert: insertRows('audit_records', rows), head };
}

export function storeHead({ seq, link }: AuditHead): RawBuilder<unknown> {
  return sql`update audit_head set seq = ${seq}, link = ${link}`;
}

/** The statements that append to the chain. The caller holds the lock on the head's row. */
export function appendToChain(key: Buffer, from: AuditHead, entries: readonly AuditEntry[]): RawBuilder<unknown>[] {
  const { insert, head } = extendChain(key, from, entries);
  return [insert, storeHead(head)];
}

export function describeActor(entities: Entities, actor: Actor): Pick<AuditEntry, 'actor' | 'actorId' | 'address'> {
  if (actor.type === 'anonymous') return { actor: 'anonymous', actorId: null, address: actor.address };
  if (actor.type === 'system') return { actor: actor.name, actorId: null, address: actor.address ?? null };
  const { identityId } = actor.caller;
  const { requestAddress: address = actor.caller.address } = actor;
  return { actor: entities.identities.get(identityId)?.name ?? identityId, actorId: identityId, address };
}
