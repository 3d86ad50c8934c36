import { describe, expect, test } from 'vitest';
import { descendantsOf } from '../../../src/core/lineage/graph.js';

const recorded = (id, parentIds = [], fields = {}) => ({
  id,
  kind: 'certificate',
  identityId: 'a',
  makerId: 'a',
  parentIds,
  obtainedBy: [],
  createdAt: 100,
  assumedUntil: null,
  ...fields,
});
const unrecorded = (id, createdAt, fields = {}) =>
  recorded(id, [], { makerId: null, createdAt, assumedUntil: createdAt, ...fields });
const walk = (nodes, root, options = {}) =>
  descendantsOf(
    nodes,
    nodes.filter(({ id }) => id === root),
    options,
  )
    .map(({ id }) => id)
    .sort();

test('either of two parents leads to a credential, and siblings and ancestors stay out', () => {
  const nodes = [
    recorded('root'),
    recorded('left', ['root']),
    recorded('right', ['root']),
    recorded('both', ['left', 'right']),
  ];
  expect(walk(nodes, 'left')).toEqual(['both', 'left']);
  expect(walk(nodes, 'right')).toEqual(['both', 'right']);
});

test('a spared credential shields what descends through it alone', () => {
  const nodes = [
    recorded('root'),
    recorded('spared', ['root']),
    recorded('below', ['spared']),
    recorded('both', ['spared', 'root']),
  ];
  expect(walk(nodes, 'root', { spare: ({ id }) => id === 'spared' })).toEqual(['both', 'root']);
});

test('a chain of 200,000 renewals is followed to its end', () => {
  const nodes = Array.from({ length: 200_000 }, (_, at) => recorded(`${at}`, [`${at - 1}`]));
  expect(descendantsOf(nodes, [nodes[0]])).toHaveLength(nodes.length);
});

describe('credentials without a record', () => {
  const nodes = [
    unrecorded('earlier', 10),
    unrecorded('stolen', 20),
    unrecorded('later', 30),
    unrecorded('of unknown age', 0, { assumedUntil: 50 }),
    unrecorded('for another', 30, { identityId: 'b', obtainedBy: ['a'] }),
    unrecorded('for another, earlier', 10, { identityId: 'c', obtainedBy: ['a'] }),
    unrecorded('unrelated', 40, { identityId: 'd' }),
    recorded('recorded child', ['for another'], { identityId: 'b' }),
    recorded('recorded as unrelated'),
  ];

  test('may descend from any that their obtainer had before', () => {
    const known = nodes.filter(({ id }) => id !== 'of unknown age');
    expect(walk(known, 'stolen')).toEqual(['for another', 'later', 'recorded child', 'stolen']);
  });

  test('of unknown age may be both a child of the latest and a parent of the earliest', () => {
    expect(walk(nodes, 'later')).toEqual(expect.arrayContaining(['of unknown age', 'earlier']));
  });

  test('do not descend from one that has a record, and are left out if asked', () => {
    expect(walk(nodes, 'recorded as unrelated')).toEqual(['recorded as unrelated']);
    expect(walk(nodes, 'for another', { recordedOnly: true })).toEqual(['for another', 'recorded child']);
  });
});
