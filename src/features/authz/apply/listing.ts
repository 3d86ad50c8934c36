import { forEachPaced } from '../../../core/writes/time-slices.js';

/** The items of an export's section, in an order that is the same on every installation. */
export async function listed<R, Item>(
  records: Iterable<R>,
  itemOf: (record: R) => Item | false,
  keyOf: (item: Item) => string,
): Promise<Item[]> {
  const items: { key: string; item: Item }[] = [];
  await forEachPaced('export', records, (record) => {
    const item = itemOf(record);
    if (item) items.push({ key: keyOf(item), item });
  });
  return items.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).map(({ item }) => item);
}

export const byName = ({ name }: { readonly name: string }): string => name;
