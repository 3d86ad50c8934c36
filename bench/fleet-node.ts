import { type ChildProcess, execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { loadConfig } from '../src/core/config/load.js';
import { scratchDir, spawnServer } from '../test/support/command.js';
import { createFleet } from './fleet.js';
import type { Target } from './load.js';

export const STANDARD_SIZE = 100_000;

export type Cleanups = (() => unknown)[];
export type FleetNode = Awaited<ReturnType<typeof startFleet>>;

export async function withCleanups<T>(work: (cleanups: Cleanups) => Promise<T>): Promise<T> {
  const cleanups: Cleanups = [];
  try {
    return await work(cleanups);
  } finally {
    for (const cleanUp of cleanups.toReversed()) await cleanUp();
  }
}

/** A process's resident memory. */
export const megabytesOf = ({ pid }: ChildProcess) =>
  Number(execFileSync('ps', ['-o', 'rss=', '-p', String(pid)])) / 1024;

/** The built command as a process, with every default, whose embedded PostgreSQL holds a fleet of that size. */
export async function startFleet(size: number, cleanups: Cleanups) {
  const settings = { dataDir: scratchDir() };
  cleanups.push(() => rmSync(settings.dataDir, { recursive: true }));
  const machines = await createFleet(loadConfig(settings, {}), size);
  const server = await spawnServer(settings);
  cleanups.push(server.stop);
  const { ca, cert, key } = await server.identity('store', { role: 'storage_service' });
  const target: Target = { port: server.settings.mtlsPort, secureContext: createSecureContext({ ca, cert, key }) };
  const megabytes = () => megabytesOf(server.child);
  return { server, machines, target, megabytes };
}
