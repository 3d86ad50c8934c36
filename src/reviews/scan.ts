import { setImmediate } from 'node:timers/promises';
import type { Page, PageQuery } from '../api/fields.js';
import { decodeCursor, toPage } from '../db/listing.js';

const SLICE_MS = 2;
const RECORDS_PER_LOOK = 64;

/**
 * A page of what `match` finds among named records, in the order of their names. It keeps only the best so far, which
 * spares sorting them all, and works in slices, so that checks go on meanwhile.
 */
export async function scanPage<R extends { readonly name: string }, Item>(
  records: Iterable<R>,
  { limit, cursor }: PageQuery,
  match: (record: R) => Item | undefined,
): Promise<Page<Item>> {
  const [after = ''] = cursor === undefined ? [] : decodeCursor(cursor, 1);
  const best: { name: string; item: Item }[] = [];
  let pauseAt = performance.now() + SLICE_MS;
  for (const [index, record] of [...records].entries()) {
    if (index % RECORDS_PER_LOOK === 0 && performance.now() > pauseAt) {
      await setImmediate();
      pauseAt = performance.now() + SLICE_MS;
    }
    const { name } = record;
    const worst = best[limit];
    const item = name > after && (!worst || name < worst.name) ? match(record) : undefined;
    if (item === undefined) continue;
    best.splice(best.findLastIndex((other) => other.name < name) + 1, 0, { name, item });
    best.splice(limit + 1);
  }
  return toPage(
    best,
    limit,
    ({ name }) => [name],
    ({ item }) => item,
  );
}
