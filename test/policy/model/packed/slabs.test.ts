import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Slabs } from '../../../../src/policy/model/packed/slabs.js';

const asText = (bytes, start, end) => bytes.toString('latin1', start, end);
const add = (slabs, text) => slabs.add(Buffer.from(text), text.length);

test('rows of any size survive the moves that free space, and a scan shows them as they were when it began', () => {
  const size = fc.oneof(
    fc.nat(100),
    fc.nat(60_000),
    fc.constantFrom(254, 255, 256, 262_138, 262_139, 262_140, 600_000),
  );
  const step = fc.record({ size, deletes: fc.boolean(), pick: fc.nat() });
  fc.assert(
    fc.property(fc.array(step, { minLength: 50, maxLength: 150 }), (steps) => {
      const [slabs, model, scans] = [new Slabs(), new Map(), []];
      for (const [at, { size, deletes, pick }] of steps.entries()) {
        const doomed = deletes && [...model.keys()][pick % model.size];
        if (model.delete(doomed)) slabs.delete(doomed);
        else model.set(add(slabs, `${at},`.repeat(size).slice(0, size)), `${at},`.repeat(size).slice(0, size));
        if (at % 25 === 0) scans.push({ read: slabs.readAll(asText), expected: [...model.values()] });
      }
      expect(slabs.size).toBe(model.size);
      for (const [row, text] of model) expect(slabs.read(row, asText) === text, `row ${row}`).toBe(true);
      for (const { read, expected } of scans) expect([...read].sort().join() === expected.sort().join()).toBe(true);
    }),
    { seed: 5, numRuns: 25 },
  );
});

test('memory follows the live rows, however many short-lived ones come between them', () => {
  const slabs = new Slabs();
  const row = 'x'.repeat(1000);
  for (let at = 0; at < 100_000; at++) {
    const added = add(slabs, row);
    if (at % 100 > 0) slabs.delete(added);
  }
  expect(slabs.size).toBe(1000);
  expect(slabs.bytes).toBeLessThan(2.5 * slabs.size * row.length);
});
