import type { FeedChange } from '../../api/feed.js';
import type { InputTable } from '../../policy/decide/volume-inputs.js';
import type { Entities } from '../../policy/model/entities.js';
import { type Keyed, Table } from '../../policy/model/table.js';

export function applyChanges(entities: Entities, changes: readonly FeedChange[]): void {
  for (const [name, id, record] of changes) {
    const table: unknown = entities[name as InputTable];
    // The change might forbid something, so this copy cannot go on without it.
    if (!(table instanceof Table)) throw new Error(`the feed has a table "${name}"; upgrade certgate in this service`);
    if (record) (table as Table<Keyed>).put(record);
    else table.delete(id);
  }
}
