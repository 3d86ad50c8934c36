import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { revisionBarrier } from '../../src/api/revision-barrier.js';

function barrierByHand() {
  const reads = [];
  const passed = [];
  const wait = revisionBarrier(() => new Promise((finish, fail) => reads.push({ finish, fail })));
  const arrive = (name) =>
    void wait().then(
      () => passed.push(name),
      () => passed.push(`${name} failed`),
    );
  return { reads, passed, arrive };
}

async function settle() {
  for (let turn = 0; turn < 3; turn++) await setImmediate();
}

test('those who arrive together share one read', async () => {
  const { reads, passed, arrive } = barrierByHand();
  for (const name of ['a', 'b', 'c']) arrive(name);
  await settle();
  expect(passed).toEqual([]);
  reads[0].finish();
  await settle();
  expect([passed, reads.length]).toEqual([['a', 'b', 'c'], 1]);
});

test('a read that began earlier is never joined', async () => {
  const { reads, passed, arrive } = barrierByHand();
  for (const name of ['early', 'late', 'later']) {
    arrive(name);
    await settle();
  }
  reads[0].finish();
  await settle();
  expect(passed).toEqual(['early']);
  reads[1].finish();
  await settle();
  expect([passed, reads.length]).toEqual([['early', 'late', 'later'], 2]);
});

test('a failed read fails its own waiters, and no others', async () => {
  const { reads, passed, arrive } = barrierByHand();
  arrive('early');
  await settle();
  arrive('late');
  reads[0].fail(new Error('lost'));
  await settle();
  reads[1].finish();
  await settle();
  expect(passed).toEqual(['early failed', 'late']);
});

test('a crowd does not wait for the rest of its turn, and those who come after it get a read of their own', async () => {
  const { reads, passed, arrive } = barrierByHand();
  for (let count = 0; count < 16; count++) arrive('crowd');
  for (let tick = 0; tick < 5; tick++) await Promise.resolve();
  expect(reads).toHaveLength(1);
  arrive('late');
  reads[0].finish();
  await settle();
  expect(new Set(passed)).toEqual(new Set(['crowd']));
  reads[1].finish();
  await settle();
  expect(passed.at(-1)).toBe('late');
});
