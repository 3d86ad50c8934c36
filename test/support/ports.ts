import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

const given = new Set();

/** A free loopback port below the range that the kernel hands to outgoing connections, so that none can take it. */
export async function freePort() {
  for (;;) {
    const port = randomInt(10_000, 32_000);
    if (given.has(port)) continue;
    given.add(port);
    const server = createServer();
    const free = await new Promise((resolve) => {
      server.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (free) return port;
  }
}

export async function freePorts() {
  return { mtlsPort: await freePort(), publicPort: await freePort(), httpPort: await freePort() };
}
