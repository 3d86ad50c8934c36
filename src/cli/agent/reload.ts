import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CliError } from '../exit.js';
import { writeWhole } from '../files.js';
import type { Log, Plan } from './plan.js';

const TIMEOUT_MS = 120_000;

/** A reload that is owed is kept as a file, so that it survives a crash and carries over to the next `--once`. */
const markerOf = ({ own }: Plan) => join(dirname(own.cert), `.${basename(own.cert)}.reload`);

/** Call it before a file changes. */
export function oweReload(plan: Plan): void {
  if (plan.reload) writeWhole(markerOf(plan), '', 0o644);
}

export async function reloadIfOwed(plan: Plan, log: Log): Promise<void> {
  if (!plan.reload || !existsSync(markerOf(plan))) return;
  const child = spawn(plan.reload, {
    shell: true,
    stdio: ['ignore', 2, 2],
    timeout: TIMEOUT_MS,
    killSignal: 'SIGKILL',
  });
  const [code, signal] = await once(child, 'exit');
  if (code !== 0) throw new CliError(`the command ended with ${signal ?? `exit code ${code}`}`);
  rmSync(markerOf(plan), { force: true });
  log('info', 'ran the reload command');
}
