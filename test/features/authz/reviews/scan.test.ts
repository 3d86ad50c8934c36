import fc from 'fast-check';
import { expect, test } from 'vitest';
import { allItems } from '../../../../src/api/requests.js';
import { nextSlice } from '../../../../src/core/writes/time-slices.js';
import { scanPage } from '../../../../src/features/authz/reviews/scan.js';

test('the pages of a scan are the sorted matches, whatever the order of the records', async () => {
  const names = fc.uniqueArray(fc.stringMatching(/^[a-dé]{1,4}$/), { maxLength: 60 });
  const match = ({ name }) => (name.includes('b') ? undefined : name);
  const property = fc.asyncProperty(names, fc.integer({ min: 1, max: 9 }), async (given, limit) => {
    const records = given.map((name) => ({ name }));
    const seen = [];
    for await (const name of allItems((cursor) => scanPage(records, { limit, cursor }, match, () => nextSlice('one'))))
      seen.push(name);
    expect(seen).toEqual(given.filter((name) => !name.includes('b')).sort());
  });
  await fc.assert(property, { seed: 6 });
});

test('scans take one slice between them in a turn of the event loop, and each caller in turn', async () => {
  const slices = [];
  let turn = 0;
  let ticking = setImmediate(function tick() {
    turn++;
    ticking = setImmediate(tick);
  });
  const scan = (who) =>
    scanPage(
      [{ name: 'a' }],
      { limit: 1 },
      () => slices.push({ who, turn }),
      () => nextSlice(who),
    );
  await Promise.all(['busy', 'busy', 'busy', 'other'].map(scan));
  clearImmediate(ticking);
  expect(new Set(slices.map(({ turn }) => turn)).size).toBe(4);
  expect(slices.map(({ who }) => who)).toEqual(['busy', 'other', 'busy', 'busy']);
});
