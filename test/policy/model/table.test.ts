import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createSharer } from '../../../src/policy/model/sharing.js';
import { Table } from '../../../src/policy/model/table.js';

test('an index with many records to a key agrees with a scan, after any puts and deletes', () => {
  const key = fc.constantFrom('a', 'b', 'c');
  const step = fc.tuple(fc.constantFrom('1', '2', '3'), fc.option(fc.array(key, { maxLength: 3 })));
  fc.assert(
    fc.property(fc.array(step), (steps) => {
      const shared = createSharer();
      const table = new Table({ many: { tag: ({ tags }) => tags }, share: ({ tags }) => shared({ tags }) });
      const model = new Map();
      for (const [id, tags] of steps) {
        if (tags) table.put({ id, tags: [...tags] });
        else table.delete(id);
        model.delete(id);
        if (tags) model.set(id, { id, tags });
        for (const tag of ['a', 'b', 'c']) {
          const expected = [...model.values()].filter((record) => record.tags.includes(tag));
          expect([table.findAll('tag', tag), table.count('tag', tag)]).toEqual([expected, expected.length]);
        }
      }
    }),
    { seed: 9, numRuns: 300 },
  );
});

test('equal values become one, and values that only look alike stay apart', () => {
  const shared = createSharer();
  expect(shared({ list: ['a', 'b'] }).list).toBe(shared({ other: ['a', 'b'] }).other);
  for (const value of [['a,b'], ['b', 'a'], 'a,b', '["a","b"]', [], {}, '', null, undefined]) {
    expect(shared({ value: structuredClone(value) }).value).toStrictEqual(value);
  }
});
