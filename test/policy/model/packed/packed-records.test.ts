import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hashOf } from '../../../../src/policy/model/packed/hash-index.js';
import { PackedRecords } from '../../../../src/policy/model/packed/packed-records.js';

const IDS = Array.from({ length: 120 }, (_, at) => `id-${at}`);
const TAGS = ['a', 'b', 'c', 'dd', 'é', ''];
const byId = (records) => [...records].sort((a, b) => a.id.localeCompare(b.id));

const HASHES = {
  'the real hash': hashOf,
  'one hash for all keys': () => 7,
  'hashes at the very end of the table': (key) => -1 - (key.charCodeAt(key.length - 1) % 4 || 0),
  'a few hashes': (key) => Math.imul(key.charCodeAt(key.length - 1) || 0, 0x9e3779b1),
};

test.each(Object.entries(HASHES))('every index agrees with a scan after any changes, with %s', (_, hash) => {
  const tags = fc.option(fc.array(fc.constantFrom(...TAGS), { maxLength: 3 }), { freq: 3 });
  const steps = fc.array(fc.tuple(fc.constantFrom(...IDS), tags), { minLength: 1, maxLength: 120, size: 'max' });
  fc.assert(
    fc.property(fc.array(steps, { minLength: 3, maxLength: 6 }), (rounds) => {
      const packed = new PackedRecords({ tag: ({ tags }) => tags, name: ({ id }) => [`${id}'s name`] }, hash);
      const model = new Map();
      for (const round of rounds) {
        for (const [id, tags] of round) {
          // Additions in a row wait to be settled together, which a deletion between them would prevent.
          if (model.delete(id) || !tags) packed.delete(id);
          if (tags) packed.add(model.set(id, { id, tags }).get(id));
        }
        for (const tag of TAGS) {
          const expected = [...model.values()].filter((record) => record.tags.includes(tag));
          if (expected.length > 0) expect(packed.mayHave('tag', tag)).toBe(true);
          expect(packed.count('tag', tag)).toBe(expected.length);
          expect(byId(packed.findAll('tag', tag))).toEqual(byId(expected));
        }
        const expected = IDS.map((id) => model.get(id));
        expect(IDS.map((id) => packed.get(id))).toEqual(expected);
        expect(IDS.map((id) => packed.find('name', `${id}'s name`))).toEqual(expected);
        expect(byId(packed.values())).toEqual(byId(model.values()));
        expect(packed.size).toBe(model.size);
      }
    }),
    { seed: 11, numRuns: 25, unbiased: true },
  );
});
