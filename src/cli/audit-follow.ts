import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditRecord } from '../api/audit.js';
import { printable } from '../api/printable.js';
import { ApiError, ConnectionError, type Input } from '../sdk/client/index.js';
import { CliError, EXIT } from './exit.js';
import { readValueFile, writeWhole } from './files.js';
import { remark } from './output.js';
import type { Session } from './session.js';

export interface Following {
  readonly follow?: boolean | undefined;
  readonly after?: number | undefined;
  readonly cursorFile?: string | undefined;
  readonly last?: number | undefined;
}

type Filters = Omit<Input<'listAudit'>, 'after' | 'cursor' | 'limit' | 'order'>;

const POLL_MS = 1000;
const PAGE = 1000;
const SHOWN_AT_FIRST = 10;

export function recordNumber(text: string): number | undefined {
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

function savedCursor(file: string): number | undefined {
  if (!existsSync(file)) return undefined;
  const after = recordNumber(readValueFile(file));
  if (after !== undefined) return after;
  throw new CliError(`${file} must hold the number of the last record read; delete it to start over`, EXIT.usage);
}

/** Resolves once the lines have left this process, so that the cursor never gets ahead of them. */
function print({ json }: Session, records: readonly AuditRecord[]): Promise<void> {
  const lineOf = (r: AuditRecord) => printable(json ? JSON.stringify(r) : `${r.seq}  ${r.time}  ${r.summary}`);
  const text = records.map((record) => `${lineOf(record)}\n`).join('');
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())));
}

/** An outage passes. A refusal does not, and neither does the end of our own certificate. */
function passes({ certificate }: Session, error: unknown): error is Error {
  if (error instanceof ApiError) return error.status >= 500 || error.status === 429;
  return error instanceof ConnectionError && (certificate?.notAfter ?? 0) > Date.now();
}

async function patiently<T>(session: Session, call: () => Promise<T>): Promise<T> {
  for (let told = false; ; told = true) {
    try {
      return await call();
    } catch (error) {
      if (!passes(session, error)) throw error;
      if (!told) remark(`certgate does not answer (${error.message.trim()}). Trying again until it does.`);
      await sleep(POLL_MS);
    }
  }
}

/** Prints the newest records, and gives the position after them. */
async function printTail(session: Session, filters: Filters, count: number): Promise<number> {
  const { items, resumeAfter } = await session.client.listAudit({ ...filters, order: 'desc', limit: count });
  await print(session, items.reverse());
  return resumeAfter;
}

/** Prints one line for each record, in order. After a crash some may be printed again, and none is left out. */
export async function followAudit(session: Session, filters: Filters, options: Following): Promise<void> {
  const { follow, cursorFile, last = SHOWN_AT_FIRST } = options;
  let after = options.after ?? (cursorFile === undefined ? undefined : savedCursor(cursorFile));
  if (after === undefined && cursorFile === undefined && filters.since === undefined) {
    after = await printTail(session, filters, Math.min(last, PAGE));
  }
  for (;;) {
    const read = () => session.client.listAudit({ ...filters, after, limit: PAGE });
    const { items, nextCursor, resumeAfter } = await (follow ? patiently(session, read) : read());
    if (items.length > 0) await print(session, items);
    if (cursorFile !== undefined && resumeAfter !== after) writeWhole(cursorFile, `${resumeAfter}\n`, 0o644);
    after = resumeAfter;
    if (nextCursor !== null) continue;
    if (!follow) return;
    await sleep(POLL_MS);
  }
}
