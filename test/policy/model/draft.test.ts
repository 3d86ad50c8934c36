import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Entities } from '../../../src/policy/model/entities.js';

const KEYS = ['a', 'b', 'c'];
const key = fc.constantFrom(...KEYS);
const steps = fc.array(fc.record({ id: key, first: key, second: key, deletes: fc.boolean() }), { maxLength: 10 });

function take(entities, list) {
  for (const { id, first, second, deletes } of list) {
    if (deletes) for (const table of [entities.volumes, entities.grants]) table.delete(id);
    else {
      entities.volumes.put({ id, name: `${id}${first}`, volumeGroupId: second, labels: {} });
      entities.grants.put({ id, subjectId: first, targetId: second, permissions: ['read'] });
    }
  }
  return entities;
}

function readAll({ volumes, grants }) {
  const sorted = (records) => [...records].sort((a, b) => a.id.localeCompare(b.id));
  const byKey = (one) => ({
    byId: volumes.get(one),
    byName: KEYS.map((other) => volumes.find('name', one + other)),
    inGroup: sorted(volumes.findAll('volumeGroup', one)),
    count: volumes.count('volumeGroup', one),
    on: Object.fromEntries(grants.on(one)),
    held: sorted(grants.heldBy(one)),
  });
  return { size: volumes.size, all: sorted(volumes.values()), byKey: KEYS.map(byKey) };
}

test('a draft reads as its base would after the same changes, and leaves that as it was', () => {
  const property = fc.property(steps, steps, (earlier, later) => {
    const base = take(new Entities(), earlier);
    const draft = take(base.draft(), later);
    expect(readAll(draft)).toEqual(readAll(take(new Entities(), [...earlier, ...later])));
    expect(readAll(base)).toEqual(readAll(take(new Entities(), earlier)));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
