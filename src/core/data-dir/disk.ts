import { existsSync, statfsSync } from 'node:fs';
import type { Config } from '../config/config.js';
import { clusterIn } from '../db/embedded/cluster.js';

const MIB = 2 ** 20;
const LOW_BYTES = 1024 * MIB;
/** PostgreSQL stops when it cannot make the next file of its write-ahead log, which is this large. */
const FULL_BYTES = 16 * MIB;

export interface Disk {
  readonly freeBytes: number;
  readonly low: boolean;
  readonly full: boolean;
  readonly summary: string;
}

export function diskOf(folder: string): Disk {
  const { bavail, bsize } = statfsSync(folder);
  const freeBytes = bavail * bsize;
  const summary = `${Math.floor(freeBytes / MIB)} MiB free in ${folder}`;
  return { freeBytes, low: freeBytes < LOW_BYTES, full: freeBytes < FULL_BYTES, summary };
}

/** Undefined for an outside database, whose disk cannot be seen from here. */
export function embeddedDisk({ databaseUrl, dataDir }: Config): Disk | undefined {
  const { dir } = clusterIn(dataDir);
  return databaseUrl || !existsSync(dir) ? undefined : diskOf(dir);
}
