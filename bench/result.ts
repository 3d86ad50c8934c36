export interface Result {
  readonly name: string;
  readonly ours: number;
  readonly peer: number;
  readonly unit: string;
  readonly ratio: number;
  readonly target: number;
  readonly met: boolean;
}

export const median = (values: readonly number[]): number =>
  values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;

export function atLeast(target: number, name: string, unit: string, ours: number, peer: number): Result {
  return { name, ours, peer, unit, ratio: ours / peer, target, met: ours / peer >= target };
}

export function atMost(target: number, name: string, unit: string, ours: number, peer: number): Result {
  return { name, ours, peer, unit, ratio: ours / peer, target, met: ours / peer <= target };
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
