export const DAY_MS = 86_400_000;

const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, y: 31_536_000 };
const LONGEST_SECONDS = 1000 * 31_536_000;

export const DURATION = /^(?:\d{1,9}[smhdwy])+$/;

/** Seconds, from `30d` or `1h30m`. A bare number is no duration: nobody agrees on its unit. */
export function secondsIn(text: string): number | undefined {
  const parts = DURATION.test(text) ? [...text.matchAll(/(\d+)(\w)/g)] : [];
  const seconds = parts.reduce((sum, [, count, unit = '']) => sum + Number(count) * (UNIT_SECONDS[unit] ?? 0), 0);
  return seconds > 0 && seconds <= LONGEST_SECONDS ? seconds : undefined;
}
