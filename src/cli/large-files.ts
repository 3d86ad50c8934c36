import { closeSync, existsSync, fstatSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Fill, streamAtomically, syncFolder } from '../core/files/atomic-write.js';
import { CliError } from './exit.js';
import { inFile } from './files.js';

// For files that are streamed, because they may not fit in memory.

export function requireReadable(file: string): void {
  const descriptor = inFile(file, () => openSync(file, 'r'));
  const regular = fstatSync(descriptor).isFile();
  closeSync(descriptor);
  if (!regular) throw new CliError(`${file} is not a file`);
}

/** The file appears, for its owner alone and on disk, only if `fill` succeeds. It never replaces another. */
export async function writeNewFile<T>(file: string, fill: Fill<T>): Promise<T> {
  if (existsSync(file)) throw new CliError(`${file} exists already; choose another name`);
  const result = await streamAtomically(file, fill, { mode: 0o600 });
  syncFolder(dirname(file));
  return result;
}
