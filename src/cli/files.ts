import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { CaError } from '../../ca/index.js';
import { JsonError } from '../api/json.js';
import { CliError } from './exit.js';

/** Reads a user's file, or standard input for `-`, and names the file in any fault that `parse` finds. */
export function readUserFile<T>(file: string, parse: (bytes: Buffer) => T): T {
  try {
    return parse(readFileSync(file === '-' ? 0 : file));
  } catch (error) {
    if (error instanceof CaError || error instanceof JsonError) throw new CliError(`${file}: ${error.message}`);
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new CliError(`${file} cannot be read: ${error.message.replace(/^\w+: |, \w+( '.*')?$/g, '')}`);
  }
}

/** Nobody sees the file half written. Give the mode 0o600 for a secret. */
export function writeWhole(file: string, content: string | Buffer, mode: 0o600 | 0o644): void {
  const draft = `${file}.${process.pid}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    rmSync(draft, { force: true });
    writeFileSync(draft, content, { mode, flag: 'wx', flush: true });
    renameSync(draft, file);
  } catch (error) {
    throw new CliError(`${file} cannot be written: ${error instanceof Error ? error.message : error}`);
  }
}
