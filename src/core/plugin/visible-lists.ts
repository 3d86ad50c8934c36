import { type SqlBool, sql } from 'kysely';
import type { Page } from '../../api/fields.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import type { Keyed } from '../../policy/model/table.js';
import type { Visibility, Visible } from '../callers/visibility.js';
import type { Filter, Shown } from '../db/listing.js';
import type { ReplicatedTable } from '../db/replicated-table.js';
import { forEachInSlices, forEachPaced } from '../writes/time-slices.js';

// Policies are decided in memory, and lists are read from the database. These carry the one over to the other.

/** A condition that `column` holds the id of a visible one of these records. It names the shorter list. */
async function visibleIds<R extends Keyed>(
  { caller }: Visibility,
  column: string,
  records: Iterable<R>,
  visible: (record: R) => boolean,
): Promise<Filter> {
  const shown: string[] = [];
  const hidden: string[] = [];
  await forEachInSlices(caller.identityId, records, (record) => (visible(record) ? shown : hidden).push(record.id));
  if (shown.length <= hidden.length) return sql<SqlBool>`${sql.ref(column)} = any(${shown})`;
  return sql<SqlBool>`${sql.ref(column)} <> all(${hidden})`;
}

/** For `listRecords`, over a table that memory holds whole. */
export function shownOf<R extends Keyed>(
  visibility: Visibility,
  table: ReplicatedTable<R>,
  visible: Visible<R>,
): Shown<R> | undefined {
  const records = () => table.in(visibility.entities).values();
  return visible && { visible, narrow: () => visibleIds(visibility, 'id', records(), visible) };
}

/** A condition for rows that belong to an identity, whose id is in `identity_id`. Undefined if all are visible. */
export async function ofVisibleOwners(
  visibility: Visibility,
  visible: Visible<IdentityRecord>,
  column = 'identityId',
): Promise<Filter> {
  return visible && visibleIds(visibility, column, visibility.entities.identities.values(), visible);
}

/** For a list of rows that are as visible as the identities that they belong to. */
export function shownByOwner(
  visibility: Visibility,
  visible: Visible<IdentityRecord>,
): Shown<{ readonly identityId: string }> | undefined {
  if (!visible) return undefined;
  return {
    visible({ identityId }) {
      const owner = visibility.entities.identities.get(identityId);
      return owner !== undefined && visible(owner);
    },
    narrow: () => ofVisibleOwners(visibility, visible),
  };
}

/** Counts in slices, as there may be a million. */
export async function countVisible<R>(
  { caller }: Visibility,
  records: Iterable<R>,
  visible: (record: R) => boolean,
): Promise<number> {
  let count = 0;
  await forEachInSlices(caller.identityId, records, (record) => visible(record) && count++);
  return count;
}

/** Like `onlyVisible`, in slices. */
export async function listVisible<R>({ caller }: Visibility, records: Iterable<R>, visible: Visible<R>): Promise<R[]> {
  const listed: R[] = [];
  await forEachPaced(caller.identityId, records, (record) => visible?.(record) !== false && listed.push(record));
  return listed;
}

/** Waits for items that had something to count. */
export async function settled<Item>({ items, ...rest }: Page<Promise<Item>>): Promise<Page<Item>> {
  return { items: await Promise.all(items), ...rest };
}
