// Locks that end with their process, however it ends. Node has no flock, so a claim is a listening socket in a private
// folder: the kernel closes it when its holder dies, and a reused process id cannot be taken for it.
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { matchOwner } from './account.js';
import { EmbeddedPostgresError, hasCode } from './errors.js';
import { isListening, openSocketFolder } from './sockets.js';

/** An owner or a borrower is using the server; whoever has the control may start or stop it. */
export type ClaimKind = 'owner' | 'borrower' | 'control';

const CONTROL_WAIT_MS = 300_000;

export interface Claim {
  name: string;
  release(): void;
}

export async function claim(dir: string, kind: ClaimKind): Promise<Claim> {
  const name = `${kind}.${process.pid}.${randomBytes(6).toString('hex')}`;
  const server = createServer((socket) => socket.destroy()).unref();
  const folder = openSocketFolder(dir);
  // Between bind and listen a socket looks dead, so it takes its real name only afterwards.
  const draft = `new-${name}`;
  try {
    await once(server.listen(join(folder.path, draft)), 'listening');
    matchOwner(join(dir, draft), dir);
    renameSync(join(dir, draft), join(dir, name));
  } catch (error) {
    server.close();
    throw error;
  } finally {
    folder.close();
  }
  return {
    name,
    release() {
      server.close();
      rmSync(join(dir, name), { force: true });
    },
  };
}

/** The live claims of the given kinds. Those of dead processes are removed. */
export async function holders(dir: string, ...kinds: ClaimKind[]): Promise<{ name: string; pid: string }[]> {
  const live = [];
  for (const name of readdirSync(dir)) {
    const [kind, pid] = name.split('.');
    if (!pid || !kinds.some((wanted) => wanted === kind)) continue;
    if (await isListening(dir, name)) live.push({ name, pid });
    else rmSync(join(dir, name), { force: true });
  }
  return live;
}

/** The folder holds nothing of lasting worth, so someone may have deleted it under a running server. */
function ensureFolder(dir: string): void {
  try {
    mkdirSync(dir, { mode: 0o700 });
    matchOwner(dir, dirname(dir));
  } catch (error) {
    if (!hasCode(error, 'EEXIST')) throw error;
  }
}

/** Runs `work` alone. Each contender claims first and looks second, so of any two at least one sees the other. */
export async function withControl<T>(dir: string, work: () => Promise<T>): Promise<T> {
  ensureFolder(dir);
  const deadline = performance.now() + CONTROL_WAIT_MS;
  for (;;) {
    const mine = await claim(dir, 'control');
    try {
      const rival = (await holders(dir, 'control')).find(({ name }) => name !== mine.name);
      if (!rival) return await work();
      if (performance.now() > deadline) {
        throw new EmbeddedPostgresError(`Process ${rival.pid} is still starting or stopping the database (${dir}).`);
      }
    } finally {
      mine.release();
    }
    await sleep(randomInt(20, 120));
  }
}
