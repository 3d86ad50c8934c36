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
