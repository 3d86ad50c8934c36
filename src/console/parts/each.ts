import { describeError } from './feedback.js';

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${count.toLocaleString()} ${count === 1 ? one : many}`;

/** Makes one call for each row, in turn. A refusal stops it, and says how far it came. */
export async function forEachRow<Row extends { name: string }>(
  rows: readonly Row[],
  act: (row: Row) => Promise<unknown>,
): Promise<void> {
  for (const [done, row] of rows.entries()) {
    await act(row).catch((error: unknown) => {
      throw new Error(`Stopped at ${row.name}, with ${done} of ${rows.length} done. ${describeError(error)}`);
    });
  }
}
