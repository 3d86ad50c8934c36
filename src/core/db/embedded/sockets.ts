import { closeSync, mkdtempSync, openSync, rmSync, symlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { hasCode } from './errors.js';

// A socket's path has at most 103 bytes on macOS and 107 on Linux. The rest is left for the socket's own name.
const LONGEST_FOLDER = 64;

export interface SocketFolder {
  path: string;
  close(): void;
}

/** A name for `dir` that is short enough to address sockets by. It is valid in this process, until it is closed. */
export function openSocketFolder(dir: string): SocketFolder {
  if (Buffer.byteLength(dir) <= LONGEST_FOLDER) return { path: dir, close() {} };
  if (process.platform === 'linux') {
    const fd = openSync(dir, 'r');
    return { path: `/proc/self/fd/${fd}`, close: () => closeSync(fd) };
  }
  const holder = mkdtempSync('/tmp/certgate-');
  symlinkSync(dir, join(holder, 'd'));
  return { path: join(holder, 'd'), close: () => rmSync(holder, { recursive: true, force: true }) };
}

/** Whether a live process listens on the socket. In doubt, as with a full backlog, it does. */
export async function isListening(dir: string, name: string): Promise<boolean> {
  const folder = openSocketFolder(dir);
  try {
    return await new Promise((resolve) => {
      const socket = connect(join(folder.path, name), () => {
        socket.destroy();
        resolve(true);
      });
      socket.on('error', (error) => resolve(!hasCode(error, 'ECONNREFUSED', 'ENOENT', 'ENOTSOCK')));
    });
  } finally {
    folder.close();
  }
}
