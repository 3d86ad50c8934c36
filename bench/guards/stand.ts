import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { GuardOptions } from '../../src/sdk/guard/index.js';
import { newKey, unique } from '../../test/support/server.js';
import type { Cleanups, FleetNode } from '../fleet-node.js';
import { open } from '../load.js';
import { peerCertificate } from '../peers.js';

export const CLIENTS = 1000;
const AT_ONCE = 20;

interface Client {
  readonly secureContext: SecureContext;
  readonly volume: string;
}

async function inGroups<Item, Out>(items: readonly Item[], work: (item: Item) => Promise<Out>): Promise<Out[]> {
  const done: Out[] = [];
  for (let at = 0; at < items.length; at += AT_ONCE) {
    done.push(...(await Promise.all(items.slice(at, at + AT_ONCE).map(work))));
  }
  return done;
}

/** Machines from all over the first half of the fleet, each with a volume, a key and a new certificate of its own. */
function issueClients({ server, machines }: FleetNode): Promise<Client[]> {
  const chosen = Array.from({ length: CLIENTS }, (_, at) => machines[(at * 7919) % (machines.length / 2)]);
  return inGroups(chosen, async ({ identity, volume }) => {
    const { key, csr } = await newKey();
    const { certificate, chain } = await server.admin.ok.post(`/v1/identities/${identity}/certificates`, { csr });
    return { secureContext: createSecureContext({ ca: server.ca, cert: certificate + chain, key }), volume };
  });
}

const issued = new WeakMap<FleetNode, Promise<Client[]>>();

/** The options of a guard for a new storage service. Those not given keep their defaults. */
export async function guardOptions(node: FleetNode, mode: GuardOptions['mode']): Promise<GuardOptions> {
  const { server } = node;
  const file = (content: string) => {
    const path = join(server.dataDir, `${unique('service')}.pem`);
    writeFileSync(path, content);
    return path;
  };
  const filesOf = ({ cert, key }: { cert: string; key: string }) => ({ certFile: file(cert), keyFile: file(key) });
  const own = await server.identity(unique('service'), { kind: 'service', role: 'storage_service' });
  const shown = await peerCertificate(node);
  return { mode, url: server.urls.mtls, caFile: file(server.ca), ...filesOf(own), server: filesOf(shown) };
}

/** Starts service.mjs, and gives a way to call its commands, one at a time. */
export function forkService(cleanups: Cleanups) {
  const child = fork(new URL('./service.mjs', import.meta.url), { execArgv: [] });
  const ended = once(child, 'exit');
  cleanups.push(() => {
    if (child.connected) child.disconnect();
    return ended;
  });
  return async (command: string, input: unknown = undefined): Promise<number> => {
    child.send({ command, input });
    const [{ output, error }] = await Promise.race([once(child, 'message'), ended.then(() => [{ error: 'it ended' }])]);
    if (error) throw new Error(`the service failed: ${error}`);
    return output;
  };
}

/** A service with a guard in that mode, to which all the clients are connected. */
export async function startService(node: FleetNode, mode: GuardOptions['mode'], cleanups: Cleanups) {
  const clients = issued.get(node) ?? issueClients(node);
  issued.set(node, clients);
  const call = forkService(cleanups);
  const port = await call('listen', await guardOptions(node, mode));
  await inGroups(await clients, async ({ secureContext, volume }) => {
    const socket = await open({ port, secureContext });
    cleanups.push(() => socket.destroy());
    socket.write(volume);
    await once(socket, 'data');
  });
  return call;
}
