/** Values that differ for each record pass through without filling memory. */
const MOST_KEPT = 4096;
const LONGEST_KEPT = 1024;

/**
 * Gives a function that swaps each field's JSON value for an equal one that it has seen before. Most records then point
 * at the same few lists, which saves memory, and keeps those lists in the processor's cache.
 */
export function createSharer(): <Fields extends Record<string, unknown>>(fields: Fields) => Fields {
  const seen = new Map<string, unknown>();
  return (fields) => {
    if (seen.size > MOST_KEPT) seen.clear();
    for (const name in fields) {
      const key: string | undefined = JSON.stringify(fields[name]);
      if (key === undefined || key.length > LONGEST_KEPT) continue;
      if (seen.has(key)) Reflect.set(fields, name, seen.get(key));
      else seen.set(key, fields[name]);
    }
    return fields;
  };
}
