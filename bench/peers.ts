import { fork } from 'node:child_process';
import { once } from 'node:events';
import { newKey, unique } from '../test/support/server.js';
import type { Cleanups, FleetNode } from './fleet-node.js';
import type { Target } from './load.js';

/** A peer's certificate is from the node's own CA, so that both handshakes do the same work. */
export async function peerCertificate({ server }: FleetNode): Promise<{ ca: string; cert: string; key: string }> {
  const name = unique('peer');
  await server.identity(name, { dnsNames: [`${name}.example.org`] });
  const { key, csr } = await newKey();
  const issued = await server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr, usage: 'server' });
  return { ca: server.ca, cert: issued.certificate + issued.chain, key: String(key) };
}

/** The least that any Node server could do, as a process of its own. */
export async function startBare(node: FleetNode, cleanups: Cleanups): Promise<Target> {
  const tls = await peerCertificate(node);
  const child = fork(new URL('./bare-server.mjs', import.meta.url), { execArgv: [] });
  cleanups.push(() => child.kill());
  child.send(tls);
  return { ...node.target, port: (await once(child, 'message'))[0], constant: true };
}
