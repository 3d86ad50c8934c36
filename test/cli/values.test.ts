import { expect, it } from 'vitest';
import { duration, fingerprint, oneOf, pairs, timeAgo, timeAhead } from '../../src/cli/values.js';

it.each([
  ['90s', 90],
  ['1h30m', 5400],
  ['30d', 2_592_000],
  ['2w', 1_209_600],
])('reads the duration %s', (text, seconds) => expect(duration(text)).toBe(seconds));

it.each(['30', '0d', '-1d', '1.5h', '1M', '30 days', '', '999999999y'])('refuses the duration "%s"', (text) => {
  expect(() => duration(text)).toThrow(/such as/);
});

it('reads a day, a time with its zone, and a duration in either direction', () => {
  expect(timeAhead('2030-01-31')).toBe('2030-01-31T00:00:00.000Z');
  expect(timeAhead('2030-01-31 12:00+02:00')).toBe('2030-01-31T10:00:00.000Z');
  expect((Date.parse(timeAhead('2h')) - Date.parse(timeAgo('1h'))) / 3_600_000).toBeCloseTo(3, 2);
});

it.each(['01/02/2030', '2030-02-30', '2030-13-01', '2030-01-31T12:00', 'tomorrow'])('does not guess at %s', (text) => {
  expect(() => timeAhead(text)).toThrow(/2030-01-31/);
});

it('reads a fingerprint as OpenSSL prints it, and never a part of one', () => {
  expect(fingerprint(`sha256 Fingerprint=${Array(32).fill('AB').join(':')}`)).toBe('ab'.repeat(32));
  for (const text of ['', 'ab'.repeat(31)]) expect(() => fingerprint(text)).toThrow(/64 hex digits/);
});

it('takes the start of a choice only when it is clear', () => {
  const pick = oneOf(['PENDING_APPROVAL', 'PAUSED']);
  expect(pick('pending')).toBe('PENDING_APPROVAL');
  for (const text of ['p', '', 'x']) expect(() => pick(text)).toThrow(/one of/);
});

it('splits KEY=VALUE at the first sign', () => {
  expect(pairs('b=x=y', pairs('a='))).toEqual({ a: '', b: 'x=y' });
  expect(() => pairs('=x')).toThrow(/KEY=VALUE/);
});
