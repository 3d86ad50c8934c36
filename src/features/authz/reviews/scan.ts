import type { Page, PageQuery } from '../../../api/fields.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import { decodeCursor, toPage } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { nextSlice, pacerWith } from '../../../core/writes/time-slices.js';

export type Pause = () => Promise<void>;

/**
 * Waits for the caller's next time slice. A scan outlasts its admission, so the caller's right to it is then asked
 * again.
 */
export function pauseFor({ replica, clock }: Core, caller: Caller, actor: Actor): Pause {
  return async () => {
    await nextSlice(caller.identityId);
    if (actor.type === 'caller') actor.recheck(replica.entities, clock());
  };
}

/**
 * A page of what `match` finds among named records, in the order of their names. It keeps only the best so far, which
 * spares sorting them all, and works in slices, so that checks go on meanwhile.
 */
export async function scanPage<R extends { readonly name: string }, Item>(
  records: Iterable<R>,
  { limit, cursor }: PageQuery,
  match: (record: R) => Item | undefined,
  pause: Pause,
): Promise<Page<Item>> {
  const [after = ''] = cursor === undefined ? [] : decodeCursor(cursor, 1);
  const best: { name: string; item: Item }[] = [];
  await pause();
  const pace = pacerWith(pause);
  for (const record of records) {
    // Awaiting nothing would cost more than most records do.
    const paused = pace();
    if (paused) await paused;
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
