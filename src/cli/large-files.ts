import { closeSync, existsSync, fstatSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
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
export async function writeNewFile<T>(
  file: string,
  fill: (append: (chunk: Buffer | string) => void, draft: string) => Promise<T>,
): Promise<T> {
  if (existsSync(file)) throw new CliError(`${file} exists already; choose another name`);
  const draft = `${file}.${process.pid}.tmp`;
  const descriptor = openSync(draft, 'wx', 0o600);
  try {
    const result = await fill((chunk) => writeFileSync(descriptor, chunk), draft);
    fsyncSync(descriptor);
    renameSync(draft, file);
    const folder = openSync(dirname(file), 'r');
    fsyncSync(folder);
    closeSync(folder);
    return result;
  } finally {
    closeSync(descriptor);
    rmSync(draft, { force: true });
  }
}
