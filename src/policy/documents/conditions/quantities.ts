/** `digits` times ten to the `exponent`. Exact, so that byte counts and ids above 2^53 stay distinct. */
export interface Decimal {
  readonly digits: bigint;
  readonly exponent: number;
}

const DECIMAL = /^([+-]?\d{1,100})(?:\.(\d{1,100}))?(?:e([+-]?\d{1,3}))?$/i;
const W3C_DATE =
  /^(\d{4}-\d\d)(?:-(\d\d)(?:T(\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(?:Z|([+-])([01]\d|2[0-3]):?([0-5]\d))?)?)?$/i;

export function parseDecimal(text: string): Decimal | undefined {
  const match = DECIMAL.exec(text);
  if (!match) return undefined;
  const [, whole, fraction = '', exponent = '0'] = match;
  return { digits: BigInt(whole + fraction), exponent: Number(exponent) - fraction.length };
}

/** Seconds since the epoch, from that number or from the W3C profile of ISO 8601. No zone means UTC. */
export function parseInstant(text: string): Decimal | undefined {
  // Four digits could be a year, and eight a date without hyphens. Reading either as 1970 would be a silent fault.
  if (/^(?:\d{4}|\d{8})$/.test(text)) return undefined;
  const match = W3C_DATE.exec(text);
  if (!match) return parseDecimal(text);
  const [, month, day = '01', time = '00:00', second = '00', fraction = '', sign, hours = 0, minutes = 0] = match;
  const written = `${month}-${day}T${time}:${second}.000Z`;
  const date = new Date(written);
  // Date turns 30 February into a day in March.
  if (date.toJSON() !== written) return undefined;
  const offset = (sign === '-' ? -60 : 60) * (Number(hours) * 60 + Number(minutes));
  const seconds = BigInt(date.getTime() / 1000 - offset);
  return { digits: seconds * 10n ** BigInt(fraction.length) + BigInt(fraction), exponent: -fraction.length };
}

/** Negative, zero or positive as `a` is less than, equal to or greater than `b`. */
export function compareDecimals(a: Decimal, b: Decimal): number {
  const common = Math.min(a.exponent, b.exponent);
  // No number has over 200 digits, so a wider gap changes only the work.
  const scaled = ({ digits, exponent }: Decimal) => digits * 10n ** BigInt(Math.min(exponent - common, 200));
  return Number(scaled(a) - scaled(b));
}
