import type { FeedChange } from '../../../api/feed.js';
import type { Commit, Position } from '../../../core/db/change-log.js';
import { ENTITY_TABLES } from '../../../core/db/entity-tables.js';
import { INPUT_FIELDS, INPUT_TABLES, type InputTable } from '../../../policy/decide/volume-inputs.js';
import type { Keyed } from '../../../policy/model/table.js';

const BY_SQL_NAME = new Map(INPUT_TABLES.map((table) => [ENTITY_TABLES[table].name, table]));

/** A record as it leaves the server, with only the fields that a volume decision reads. */
export function toChange(table: InputTable, id: string, record: Keyed | null | undefined): FeedChange {
  if (!record) return [table, id, null];
  const fields: NonNullable<FeedChange[2]> = { id };
  for (const field of INPUT_FIELDS[table]) fields[field] = Reflect.get(record, field);
  return [table, id, fields];
}

/** A commit as followers see it. Changes to any other table, the private tables among them, are left out. */
export function changesIn({ changes }: Commit): FeedChange[] {
  return changes.flatMap(([sqlName, id, record]) => {
    const table = BY_SQL_NAME.get(sqlName);
    return table ? [toChange(table, id, record)] : [];
  });
}

export const showPosition = ({ revision, commitId }: Position): string => `${revision}.${commitId}`;

export function readPosition(text: string): Position {
  const [revision, commitId = ''] = text.split('.');
  return { revision: Number(revision), commitId };
}
