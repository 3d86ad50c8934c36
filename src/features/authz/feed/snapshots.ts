import { Readable } from 'node:stream';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { nextSlice } from '../../../core/writes/time-slices.js';
import type { Keyed } from '../../../policy/model/table.js';
import { FEED_TABLES, showPosition } from './records.js';

const RECORDS_PER_LINE = 200;
const MOST_AT_ONCE = 32;
const LONGEST_STALL_MS = 60_000;

export interface Snapshots {
  /** The entities as they are now, as lines of JSON. `requireWelcome` throws once the follower may have no more. */
  open(requireWelcome: () => void): Readable;
  /** Cuts off each snapshot whose follower is no longer welcome, or has stopped reading. */
  review(): void;
}

export function createSnapshots({ replica }: Core): Snapshots {
  const sending = new Map<Readable, { requireWelcome(): void; progressAt: number }>();

  function open(requireWelcome: () => void): Readable {
    requireWelcome();
    if (sending.size >= MOST_AT_ONCE) throw unavailable('BUSY', 'too many snapshots are being sent; try again shortly');
    // Records are never changed in place, so a pointer to each is a consistent copy.
    const { entities, position } = replica;
    const tables = FEED_TABLES.map(({ name, toChange }) => ({
      toChange,
      rows: Array.from<Keyed>(entities[name].values()),
    }));
    const records = tables.reduce((sum, { rows }) => sum + rows.length, 0);
    const follower = { requireWelcome, progressAt: performance.now() };

    async function* lines() {
      yield `${JSON.stringify({ position: showPosition(position), records })}\n`;
      for (const { toChange, rows } of tables) {
        for (let at = 0; at < rows.length; at += RECORDS_PER_LINE) {
          await nextSlice('snapshots');
          follower.progressAt = performance.now();
          yield `${JSON.stringify(rows.slice(at, at + RECORDS_PER_LINE).map((row) => toChange(row.id, row)))}\n`;
        }
      }
    }
    const stream = Readable.from(lines(), { objectMode: false });
    sending.set(stream, follower);
    // A follower that is cut off learns of it from its connection.
    return stream.on('error', () => {}).once('close', () => sending.delete(stream));
  }

  function review(): void {
    for (const [stream, { requireWelcome, progressAt }] of sending) {
      try {
        requireWelcome();
        if (performance.now() - progressAt > LONGEST_STALL_MS)
          stream.destroy(new Error('the follower stopped reading'));
      } catch (error) {
        stream.destroy(error as Error);
      }
    }
  }

  replica.follow(review);
  return { open, review };
}
