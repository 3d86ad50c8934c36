import { expect, test } from 'vitest';
import { DecisionBuffer } from '../../../../src/features/authz/decision-log/buffer.js';

const event = (askedBy, allowed = false, more = {}) => ({
  time: 0,
  askedBy,
  subject: 's',
  action: 'a',
  resource: 'r',
  decision: { allowed },
  ...more,
});

async function drained(buffer, most = 1000) {
  let stored;
  await buffer.drain(most, async (entries, counts) => {
    stored = { entries, counts: counts.get(0) };
  });
  return stored;
}

test("one caller's flood is cut off and counted, and leaves room for the others' denials", async () => {
  const buffer = new DecisionBuffer(100, true);
  for (let made = 0; made < 500; made++) buffer.note(event('loud'));
  buffer.note(event('quiet', true));
  buffer.note(event('quiet'));
  const { entries, counts } = await drained(buffer);
  expect(entries).toHaveLength(76);
  expect(entries.at(-1)).toMatchObject({ askedBy: 'quiet', decision: { allowed: false } });
  expect(counts).toEqual({ allowed: 1, denied: 501, dropped: 426 });
});

test('many callers together cannot pass the capacity', () => {
  const buffer = new DecisionBuffer(100, false);
  for (let made = 0; made < 500; made++) buffer.note(event(`caller-${made}`));
  expect(buffer.size).toBe(100);
});

test('what could not be stored waits for the next time, clipped and in order', async () => {
  const buffer = new DecisionBuffer(100, false);
  buffer.note(event('a', false, { resource: 'x'.repeat(5000) }));
  await expect(buffer.drain(10, () => Promise.reject(new Error('down')))).rejects.toThrow('down');
  buffer.note(event('b'));
  expect(await drained(buffer, 1)).toMatchObject({ entries: [{ resource: 'x'.repeat(256) }], counts: { denied: 2 } });
  expect(await drained(buffer)).toMatchObject({ entries: [{ askedBy: 'b' }], counts: undefined });
  expect(await drained(buffer)).toBeUndefined();
});
