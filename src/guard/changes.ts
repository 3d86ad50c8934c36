import type { FeedChange, FeedTable } from '../api/feed.js';
import type { Directory } from '../policy/directory.js';
import { type Keyed, Table } from '../policy/table.js';

type Fields = NonNullable<FeedChange[2]>;

/** The fields that hold another record's id, and the tables that it may be in. */
const REFERENCES: Partial<Record<string, Record<string, readonly FeedTable[]>>> = {
  grants: { subjectId: ['identities', 'groups'], targetId: ['volumes', 'volumeGroups'] },
  certificates: { identityId: ['identities'], authorityId: ['authorities'] },
};

/** Lists that many records have alike. */
const LISTS = ['permissions', 'groupIds', 'policyIds'];
const MOST_LISTS = 10_000;
const lists = new Map<string, unknown>();

/**
 * JSON gives each record its own copy of every id and list. In a large directory a decision's time goes on fetching
 * those from memory, so records are made to share them.
 */
function share(directory: Directory, table: string, record: Fields): Keyed {
  for (const [field, tables] of Object.entries(REFERENCES[table] ?? {})) {
    for (const other of tables) record[field] = directory[other].get(String(record[field]))?.id ?? record[field];
  }
  for (const field of LISTS) {
    if (!(field in record)) continue;
    const text = JSON.stringify(record[field]);
    if (lists.size >= MOST_LISTS) lists.clear();
    if (!lists.has(text)) lists.set(text, record[field]);
    record[field] = lists.get(text);
  }
  return record;
}

export function applyChanges(directory: Directory, changes: readonly FeedChange[]): void {
  for (const [name, id, record] of changes) {
    const table: unknown = directory[name as FeedTable];
    // The change might forbid something, so this copy cannot go on without it.
    if (!(table instanceof Table)) throw new Error(`the feed has a table "${name}"; upgrade certgate in this service`);
    if (record) (table as Table<Keyed>).put(share(directory, name, record));
    else table.delete(id);
  }
}
