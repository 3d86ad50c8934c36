import { Readable } from 'node:stream';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { forEachPaced, nextSlice } from '../../../core/writes/time-slices.js';
import { INPUT_TABLES, type InputTable } from '../../../policy/decide/volume-inputs.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Keyed } from '../../../policy/model/table.js';
import { showPosition, toChange } from './records.js';
import { Selection } from './selection.js';

const RECORDS_PER_LINE = 200;
const MOST_AT_ONCE = 32;
const LONGEST_STALL_MS = 60_000;

export interface Snapshots {
  /** The entities as they are now, as lines of JSON. `requireWelcome` throws once the follower may have no more. */
  open(requireWelcome: () => void, volumeGroups?: readonly string[]): Readable;
  /** Cuts off each snapshot whose follower is no longer welcome, or has stopped reading. */
  review(): void;
}

type TableRows = readonly [table: InputTable, rows: readonly Keyed[]];

async function selected(entities: Entities, volumeGroups: readonly string[]): Promise<TableRows[]> {
  const tables = new Map(INPUT_TABLES.map((table): [InputTable, Keyed[]] => [table, []]));
  const rows = new Selection(entities, volumeGroups).all();
  await forEachPaced('snapshots', rows, ([table, record]) => tables.get(table)?.push(record));
  return [...tables];
}

export function createSnapshots({ replica }: Core): Snapshots {
  const sending = new Map<Readable, { requireWelcome(): void; progressAt: number }>();

  function open(requireWelcome: () => void, volumeGroups?: readonly string[]): Readable {
    requireWelcome();
    if (sending.size >= MOST_AT_ONCE) throw unavailable('BUSY', 'too many snapshots are being sent; try again shortly');
    const { entities, position } = replica;
    // Records are never changed in place, so a pointer to each is a consistent copy.
    const whole = volumeGroups ? [] : INPUT_TABLES.map((table) => [table, [...entities[table].values()]] as const);
    const follower = { requireWelcome, progressAt: performance.now() };

    async function* lines() {
      const tables: readonly TableRows[] = volumeGroups ? await selected(entities, volumeGroups) : whole;
      const records = tables.reduce((sum, [, rows]) => sum + rows.length, 0);
      if (volumeGroups && replica.entities !== entities) throw new Error('the node has loaded everything again');
      const until = volumeGroups && showPosition(replica.position);
      yield `${JSON.stringify({ position: showPosition(position), records, until })}\n`;
      for (const [table, rows] of tables) {
        for (let at = 0; at < rows.length; at += RECORDS_PER_LINE) {
          await nextSlice('snapshots');
          follower.progressAt = performance.now();
          yield `${JSON.stringify(rows.slice(at, at + RECORDS_PER_LINE).map((row) => toChange(table, row.id, row)))}\n`;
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
