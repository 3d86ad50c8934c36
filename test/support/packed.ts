/** Has the large tables pack all their records, as they do in a very large fleet. `TEST_PACKED=1` does it to every node. */
export function packEverything(entities) {
  for (const table of [entities.identities, entities.certificates, entities.grants]) {
    table.expect(Number.POSITIVE_INFINITY);
    for (const record of table.values()) table.put(record);
  }
}
