import { Agent, request } from 'node:https';
import { fileURLToPath } from 'node:url';
import { startCommand } from '../support/command.js';
import { startRelay } from '../support/relay.js';
import { HOST, serviceFiles } from '../support/storage-service.js';

const SERVICE = fileURLToPath(new URL('./guarded-service.mjs', import.meta.url));

export const LEASE_MS = 1500;

/** A storage service with a synchronous guard, which reaches each node through a relay of its own, the first one first. */
async function startService(nodes, files) {
  const relays = await Promise.all(nodes.map(({ urls }) => startRelay(Number(new URL(urls.mtls).port))));
  const options = { ...files, url: relays.map(({ url }) => url), leaseMs: LEASE_MS, timeoutMs: 500 };
  const agent = new Agent({ keepAlive: true, ca: nodes[0].ca, servername: HOST });
  let running;
  let port;
  async function start() {
    running = startCommand([JSON.stringify(options)], { main: SERVICE });
    [, port] = await running.printed(/listening on (\d+)/);
  }
  const kill = () => running.child.kill('SIGKILL') && running.ended;
  const eachRelay = (how) => () => relays.map((relay) => relay[how]());
  await start();
  return {
    start,
    kill,
    pause: () => running.child.kill('SIGSTOP'),
    resume: () => running.child.kill('SIGCONT'),
    /** Its reports still arrive, but no answer reaches it. */
    deafen: eachRelay('hold'),
    cutOff: eachRelay('down'),
    reconnect: eachRelay('open'),
    /** Whether the holder of this certificate may read. Undefined if the service cannot tell. */
    allows: ({ cert, key }) =>
      new Promise((resolve) => {
        const asking = request({ host: '127.0.0.1', port, path: '/data/file', agent, cert, key }, (response) => {
          const { statusCode } = response.resume();
          resolve(statusCode === 503 ? undefined : statusCode === 200);
        });
        asking.on('error', () => resolve(undefined)).end();
      }),
    async stop() {
      await kill();
      agent.destroy();
      eachRelay('close')();
    },
  };
}

/** Two services, which prefer different nodes. */
export async function startServices(nodes) {
  const files = await serviceFiles(nodes[0], 'store');
  return Promise.all([nodes, nodes.toReversed()].map((order) => startService(order, files)));
}
