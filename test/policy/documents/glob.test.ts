import fc from 'fast-check';
import { expect, it } from 'vitest';
import { globMatcher, parseGlob } from '../../../src/policy/documents/glob.js';

function naive([head, ...pattern], text) {
  if (head === undefined) return text.length === 0;
  if (head === '*') return naive(pattern, text) || (text.length > 0 && naive([head, ...pattern], text.slice(1)));
  return text.length > 0 && (head === '?' || head === text[0]) && naive(pattern, text.slice(1));
}

it('agrees with a matcher that tries everything', () => {
  const from = (characters) => fc.array(fc.constantFrom(...characters), { maxLength: 8 });
  const outcomes = { true: 0, false: 0 };
  fc.assert(
    fc.property(from('aab😺***??'), from('aaab😺\n'), (pattern, text) => {
      const expected = naive(pattern, text);
      outcomes[expected]++;
      return globMatcher(parseGlob(pattern.join('')))(text.join('')) === expected;
    }),
    { seed: 7, numRuns: 10_000 },
  );
  expect(Math.min(outcomes.true, outcomes.false)).toBeGreaterThan(1000);
});

it.each(['a.c', 'a[b]c', 'a+', '(abc)', 'a\\bc', 'ABC'])('takes %s literally', (pattern) => {
  expect([pattern, 'abc', 'aa'].map((text) => globMatcher(parseGlob(pattern))(text))).toEqual([true, false, false]);
});

it.each([`${'*a'.repeat(40)}*b*`, `${'*?a'.repeat(40)}b`, `*${'a?'.repeat(40)}b*`])(
  'looks at the text at most once for each pair of positions (%#)',
  (pattern) => {
    const length = 400;
    let steps = 0;
    const counted = new Proxy(Object('a'.repeat(length)), {
      get(text, property) {
        if (typeof text[property] !== 'function') return text[property];
        if (++steps > pattern.length * length) throw new Error('The matcher is backtracking');
        return text[property].bind(text);
      },
    });
    expect(globMatcher(parseGlob(pattern))(counted)).toBe(false);
    expect(steps).toBeGreaterThan(0);
  },
);
