import { expect, test } from 'vitest';
import { RoundRobin } from '../../../src/core/writes/round-robin.js';

const drain = (queue) => Array.from({ length: queue.size }, () => queue.shift());

test('keys are served in rotation, and the items of one key in order', () => {
  const queue = new RoundRobin();
  for (const item of ['a1', 'a2', 'a2', 'b1', 'c1', 'b2']) queue.push(item[0], item);
  expect(queue.sizeOf('a')).toBe(3);
  expect(drain(queue)).toEqual(['a1', 'b1', 'c1', 'a2', 'b2', 'a2']);
  expect(queue.shift()).toBeUndefined();
  expect(queue.sizeOf('a')).toBe(0);
});

test('removing an item takes out that one alone, however late or often', () => {
  const queue = new RoundRobin();
  const removeServed = queue.push('a', 'served');
  queue.shift();
  const removeWaiting = queue.push('b', 'removed');
  removeWaiting();
  queue.push('a', 'a2');
  queue.push('b', 'b2');
  removeServed();
  removeWaiting();
  expect(drain(queue)).toEqual(['a2', 'b2']);
});
