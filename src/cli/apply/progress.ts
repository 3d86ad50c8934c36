import type { ApplyProgress } from '../../api/apply.js';
import type { Client } from '../../sdk/client/index.js';
import { remark } from '../output.js';

const EVERY_MS = 1000;

function describe({ stage, done, total }: ApplyProgress): string | undefined {
  const count = `${done.toLocaleString('en')} of ${total.toLocaleString('en')} items`;
  const words = {
    none: undefined,
    reading: `read ${count}`,
    waiting: 'waiting for other changes',
    applying: `checked ${count}`,
    storing: 'storing',
  };
  return words[stage];
}

/** While a long call is under way, says on standard error how far the node has come. */
export async function withProgress<T>(client: Client, heading: string, call: Promise<T>): Promise<T> {
  const ended = new AbortController();
  let last: string | undefined;
  const report = async () => {
    // The call itself reports any failure.
    const progress = await client.getApplyProgress({}, { signal: ended.signal }).catch(() => undefined);
    const words = progress && describe(progress);
    if (words && words !== last) remark(`${heading}: ${words}`);
    last = words;
  };
  const timer = setInterval(report, EVERY_MS);
  try {
    return await call;
  } finally {
    clearInterval(timer);
    ended.abort();
  }
}
