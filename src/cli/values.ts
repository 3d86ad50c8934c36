import { InvalidArgumentError } from 'commander';
import { DURATION, secondsIn } from '../api/time.js';

// Parsers for what people type after a flag. Commander reports their faults as usage errors.

/** In seconds. */
export function duration(text: string): number {
  const seconds = secondsIn(text);
  if (seconds) return seconds;
  throw new InvalidArgumentError('Give a duration such as 90s, 15m, 12h, 30d, 2w or 1y.');
}

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/;

function moment(text: string, direction: 1 | -1): string {
  if (DURATION.test(text)) return new Date(Math.max(0, Date.now() + direction * duration(text) * 1000)).toISOString();
  const day = TIME.exec(text)?.[1];
  const ms = Date.parse(text.replace(' ', 'T'));
  // Date.parse would take 30 February for a day in March.
  if (day && !Number.isNaN(ms) && new Date(day).toISOString().startsWith(day)) return new Date(ms).toISOString();
  throw new InvalidArgumentError('Give a duration such as 30d, a day such as 2030-01-31, or 2030-01-31T12:00:00Z.');
}

/** An RFC 3339 time, from a time, a day (at its start in UTC) or a duration from now. */
export const timeAhead = (text: string): string => moment(text, 1);
/** The same, with a duration counted back from now. */
export const timeAgo = (text: string): string => moment(text, -1);

export function count(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number above 0.');
}

/** For a flag that may be repeated. */
export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];

/** For a flag that may be repeated or hold commas. Not for names, which may have commas of their own. */
export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((part) => part.trim())].filter(Boolean);
}

/** For a repeated KEY=VALUE. */
export function pairs(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError('Give KEY=VALUE.');
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
}

/** A merge patch that sets some keys and removes others. */
export function patchOf(set: Record<string, string> | undefined, unset: string[] | undefined) {
  return set || unset ? { ...Object.fromEntries((unset ?? []).map((key) => [key, null])), ...set } : undefined;
}

/** One of `choices`, in any case. The start of one is enough if no other starts so: `pending` is PENDING_APPROVAL. */
export function oneOf<T extends string>(choices: readonly T[]): (text: string) => T {
  return (text) => {
    const [match, second] = choices.filter((choice) => choice.toLowerCase().startsWith(text.toLowerCase()));
    if (text && match && !second) return match;
    throw new InvalidArgumentError(`Give one of ${choices.join(', ')}.`);
  };
}

/** Lower-case hex, from a SHA-256 as certgate or `openssl x509 -fingerprint -sha256` prints it. */
export function fingerprint(text: string): string {
  const hex = text.replace(/^\s*sha-?256(?: fingerprint)?[=:]/i, '').replace(/[\s:]/g, '');
  if (/^[0-9a-f]{64}$/i.test(hex)) return hex.toLowerCase();
  throw new InvalidArgumentError('Give a whole SHA-256, as 64 hex digits.');
}
