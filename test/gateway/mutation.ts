import fc from 'fast-check';

/** For fc.assert. The seed is fixed, so that a failure can be repeated. */
export const runs = (numRuns) => ({ seed: 20_240_517, numRuns });

const EDITS = {
  flip: (bytes, at, { number }) => bytes.with(at, bytes[at] ^ (1 << (number % 8))),
  set: (bytes, at, { number }) => bytes.with(at, [0, 1, 0x7f, 0x80, 0xff][number % 5]),
  drop: (bytes, at, { number }) => bytes.toSpliced(at, 1 + (number % 8)),
  repeat: (bytes, at, { number }) => bytes.toSpliced(at, 0, ...bytes.slice(at, at + 1 + (number % 40))),
  insert: (bytes, at, { word }) => bytes.toSpliced(at, 0, ...Buffer.from(word, 'latin1')),
  replace: (bytes, at, { word }) => bytes.toSpliced(at, word.length, ...Buffer.from(word, 'latin1')),
  truncate: (bytes, at) => bytes.slice(0, at),
};

/** One of the samples after up to four edits, some of which put in one of the `words`. */
export function mutationsOf(samples, words) {
  const edit = fc.record({
    kind: fc.constantFrom(...Object.keys(EDITS), 'insert', 'insert'),
    place: fc.noBias(fc.nat(100_000)),
    number: fc.nat(255),
    word: fc.constantFrom(...words),
  });
  const apply = (bytes, each) => (bytes.length > 0 ? EDITS[each.kind](bytes, each.place % bytes.length, each) : bytes);
  return fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 4 }))
    .map(([sample, edits]) => Buffer.from(edits.reduce(apply, [...Buffer.from(sample)])));
}

/** The sizes of the pieces in which a stream arrives. */
export const pieceSizes = fc.array(fc.integer({ min: 1, max: 64 }), { minLength: 1, maxLength: 5 });

export function inPieces(bytes, sizes) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}

/** Counts outcomes, so that a test can show that its inputs met both success and refusal. */
export function tally() {
  const counts = new Map();
  return {
    add: (outcome) => void counts.set(outcome, (counts.get(outcome) ?? 0) + 1),
    of: (outcome) => counts.get(outcome) ?? 0,
  };
}
