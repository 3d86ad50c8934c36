import { expect, test } from 'vitest';
import { WriteQueue } from '../../../src/core/writes/queue.js';

const urgentWriteOf = (identityId) => ({
  actor: { type: 'caller', caller: { identityId } },
  urgent: true,
  shared: false,
});

test('callers who fill the queue cannot keep out the write that suspends them', () => {
  const [queue, flooders] = [new WriteQueue(), 10];
  for (let n = 0; n < 50_000; n++) queue.push(urgentWriteOf(`flooder-${n % flooders}`));
  const suspension = urgentWriteOf('manager');
  queue.push(suspension);
  expect(() => queue.push(urgentWriteOf('manager'))).toThrow('too many changes are waiting');
  expect(Array.from({ length: flooders + 1 }, () => queue.next()).flat()).toContain(suspension);
});
