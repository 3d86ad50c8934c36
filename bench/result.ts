export interface Result {
  readonly name: string;
  readonly ours: number;
  readonly peer: number;
  readonly unit: string;
  /** For `ours` over `peer`. */
  readonly target?: { readonly bound: 'at least' | 'at most'; readonly ratio: number };
}

export const median = (values: readonly number[]): number =>
  values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

/** A comparison that has no target. */
export const figure = (name: string, unit: string, ours: number, peer: number): Result => ({ name, unit, ours, peer });

export function atLeast(ratio: number, ...measured: Parameters<typeof figure>): Result {
  return { ...figure(...measured), target: { bound: 'at least', ratio } };
}

export function atMost(ratio: number, ...measured: Parameters<typeof figure>): Result {
  return { ...figure(...measured), target: { bound: 'at most', ratio } };
}

const rounded = (value: number) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export function showResult({ name, ours, peer, unit, target }: Result): string {
  const ratio = ours / peer;
  const measured = `${name}\n  ${rounded(ours)} against ${rounded(peer)} ${unit} = ${ratio.toFixed(2)}x`;
  if (!target) return measured;
  const met = target.bound === 'at least' ? ratio >= target.ratio : ratio <= target.ratio;
  return `${measured}, target ${target.bound} ${target.ratio}x: ${met ? 'met' : 'NOT MET'}`;
}

/** The median of each side, over rounds that take them in turn. The first few only warm up. */
export async function alternate<Name extends string>(
  sides: Record<Name, () => Promise<number>>,
  { warmUp = 3, rounds = 15 } = {},
): Promise<Record<Name, number>> {
  const rates = Object.entries<() => Promise<number>>(sides).map(([name, measure]) => ({
    name,
    measure,
    found: [] as number[],
  }));
  for (let round = 0; round < warmUp + rounds; round++) {
    for (const { measure, found } of round % 2 ? rates.toReversed() : rates) found.push(await measure());
  }
  return Object.fromEntries(rates.map(({ name, found }) => [name, median(found.slice(warmUp))])) as Record<
    Name,
    number
  >;
}
