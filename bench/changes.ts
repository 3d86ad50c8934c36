import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext } from 'node:tls';
import { unique } from '../test/support/server.js';
import type { FleetNode } from './fleet-node.js';
import { open, question } from './load.js';

const CHANGES_PER_SECOND = 50;
const CONNECTIONS = 32;

/** Gives the bytes of the next request that changes something. */
export type NextChange = () => Buffer;

/** Grants to a new identity, which no check asks about. */
export async function grantsToBystander({ server }: FleetNode): Promise<NextChange> {
  const { name } = await server.identity(unique('bystander'));
  let made = 0;
  return () => {
    const grant = { subject: { identity: name }, scope: 'volume', target: `volume-${made++}`, permissions: ['read'] };
    return question('/v1/access-policies', grant, '').bytes;
  };
}

/** Measures while changes are made. Fails if they fall behind their schedule, as the comparison would then be too easy. */
export async function duringChanges(
  { server, target }: FleetNode,
  nextChange: NextChange,
  measure: () => Promise<number>,
): Promise<number> {
  const { ca, cert, key } = server.admin;
  const asAdmin = { ...target, secureContext: createSecureContext({ ca, cert, key }) };
  const sockets = await Promise.all(Array.from({ length: CONNECTIONS }, () => open(asAdmin)));
  const replies: Promise<Buffer[]>[] = [];
  const start = performance.now();
  let done = false;
  const rate = measure().finally(() => {
    done = true;
  });
  const changing = (async () => {
    while (!done) {
      const socket = sockets[replies.length % sockets.length];
      socket.write(nextChange());
      replies.push(once(socket, 'data'));
      await sleep(Math.max(0, start + (replies.length * 1000) / CHANGES_PER_SECOND - performance.now()));
    }
  })();
  await Promise.all([rate, changing]);
  const end = performance.now();
  const refusal = (await Promise.all(replies)).map(String).find((reply) => !reply.startsWith('HTTP/1.1 20'));
  for (const socket of sockets) socket.destroy();
  if (refusal) throw new Error(`a change was refused: ${refusal}`);
  if (performance.now() - end > 200) throw new Error('the changes did not keep up');
  return rate;
}
