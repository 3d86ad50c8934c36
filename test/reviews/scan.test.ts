import fc from 'fast-check';
import { expect, test } from 'vitest';
import { allItems } from '../../src/api/requests.js';
import { scanPage } from '../../src/reviews/scan.js';

test('the pages of a scan are the sorted matches, whatever the order of the records', async () => {
  const names = fc.uniqueArray(fc.stringMatching(/^[a-dé]{1,4}$/), { maxLength: 60 });
  const match = ({ name }) => (name.includes('b') ? undefined : name);
  const property = fc.asyncProperty(names, fc.integer({ min: 1, max: 9 }), async (given, limit) => {
    const records = given.map((name) => ({ name }));
    const seen = [];
    for await (const name of allItems((cursor) => scanPage(records, { limit, cursor }, match))) seen.push(name);
    expect(seen).toEqual(given.filter((name) => !name.includes('b')).sort());
  });
  await fc.assert(property, { seed: 6 });
});
