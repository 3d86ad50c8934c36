import { Readable } from 'node:stream';
import type { FeedChange } from '../../../api/feed.js';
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

interface TableRows {
  readonly table: InputTable;
  readonly rows: Iterable<Keyed>;
  readonly size: number;
}

/** A table's `values()` stay as they were at the call, so these are a consistent copy. */
function everything(entities: Entities): TableRows[] {
  return INPUT_TABLES.map((table) => ({ table, rows: entities[table].values(), size: entities[table].size }));
}

function* linesOf({ table, rows }: TableRows): Iterable<string> {
  const changes: FeedChange[] = [];
  for (const row of rows) {
    if (changes.push(toChange(table, row.id, row)) === RECORDS_PER_LINE) yield `${JSON.stringify(changes.splice(0))}\n`;
  }
  if (changes.length > 0) yield `${JSON.stringify(changes)}\n`;
}

async function selected(entities: Entities, volumeGroups: readonly string[]): Promise<TableRows[]> {
  const tables = new Map(INPUT_TABLES.map((table): [InputTable, Keyed[]] => [table, []]));
  const rows = new Selection(entities, volumeGroups).all();
  await forEachPaced('snapshots', rows, ([table, record]) => tables.get(table)?.push(record));
  return [...tables].map(([table, kept]) => ({ table, rows: kept, size: kept.length }));
}

export function createSnapshots({ replica }: Core): Snapshots {
  const sending = new Map<Readable, { requireWelcome(): void; progressAt: number }>();

  function open(requireWelcome: () => void, volumeGroups?: readonly string[]): Readable {
    requireWelcome();
    if (sending.size >= MOST_AT_ONCE) throw unavailable('BUSY', 'too many snapshots are being sent; try again shortly');
    const { entities, position } = replica;
    const whole = volumeGroups ? [] : everything(entities);
    const follower = { requireWelcome, progressAt: performance.now() };

    async function* lines() {
      const tables = volumeGroups ? await selected(entities, volumeGroups) : whole;
      const records = tables.reduce((sum, { size }) => sum + size, 0);
      if (volumeGroups && replica.entities !== entities) throw new Error('the node has loaded everything again');
      const until = volumeGroups && showPosition(replica.position);
      yield `${JSON.stringify({ position: showPosition(position), records, until })}\n`;
      for (const table of tables) {
        for (const line of linesOf(table)) {
          follower.progressAt = performance.now();
          yield line;
          await nextSlice('snapshots');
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
