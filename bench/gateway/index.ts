import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cleanups, withCleanups } from '../fleet-node.js';
import { alternate, atLeast, atMost, type Result } from '../result.js';
import { byCurl, byNbd } from './clients.js';
import { type Stand, setUp } from './stand.js';

const BYTES = 256 * 2 ** 20;
const ROUNDS = { warmUp: 2, rounds: 7 };
const ENDLESS = 2 ** 39;

type Ports = Stand['peers'];
type Transfer = (ports: Ports) => Promise<number>;

/** By name, with the least ratio to the peer. */
export function transfersOn(stand: Stand): [name: string, target: number, transfer: Transfer][] {
  const data = Buffer.alloc(BYTES, 'x');
  const unsigned = { file: stand.file('upload', data), hash: 'UNSIGNED-PAYLOAD' };
  const hashed = { ...unsigned, hash: createHash('sha256').update(data).digest('hex') };
  const nbd = (writes: boolean) => (ports: Ports) => byNbd(stand, ports.nbd, ports !== stand.peers, BYTES, writes);
  return [
    ['TCP, reading, against stunnel', 0.8, ({ tcp }) => byCurl(stand, 'tcp', tcp, BYTES)],
    ['TCP, writing, against stunnel', 0.8, ({ tcp }) => byCurl(stand, 'tcp', tcp, BYTES, unsigned)],
    ['NBD, reading, against stunnel', 0.8, nbd(false)],
    ['NBD, writing, against stunnel', 0.8, nbd(true)],
    ['S3, reading, against nginx', 0.7, ({ s3 }) => byCurl(stand, 's3', s3, BYTES)],
    ['S3, writing, against nginx', 0.7, ({ s3 }) => byCurl(stand, 's3', s3, BYTES, unsigned)],
    ['S3, writing with a SHA-256, which nginx does not check', 0.7, ({ s3 }) => byCurl(stand, 's3', s3, BYTES, hashed)],
  ];
}

/** The most memory of a fresh gateway in its first gigabyte, and in its first ten, over all kinds of transfer. */
async function memory(stand: Stand, transfers: Transfer[]): Promise<Result> {
  const { ports, megabytes } = await stand.startGateway();
  const seen: number[] = [];
  for (let at = 0; at * BYTES < 10 * 2 ** 30; at++) {
    // In steps of two, so that the first gigabyte has every protocol.
    await transfers[(2 * at) % transfers.length]?.(ports);
    seen.push(megabytes());
  }
  const [first, all] = [Math.max(...seen.slice(0, 2 ** 30 / BYTES)), Math.max(...seen)];
  return atMost(1.1, 'Gateway: memory over 10 GB, against that over 1 GB', 'MB', all, first);
}

/** From the return of a suspension until the last of a reader on each protocol has been cut. The worst of five. */
export async function timeToCut(stand: Stand, ports: Ports): Promise<Result> {
  const step = (name: string) => stand.server.admin.ok.post(`/v1/identities/${stand.user.name}/${name}`);
  const times: number[] = [];
  for (let round = 0; round < 5; round++) {
    const cuts = [
      byCurl(stand, 'tcp', ports.tcp, ENDLESS),
      byCurl(stand, 's3', ports.s3, ENDLESS),
      byNbd(stand, ports.nbd, true, ENDLESS, false),
    ].map((transfer) =>
      transfer.then(
        () => Promise.reject(new Error('it ended')),
        (error) => ({ at: performance.now(), error }),
      ),
    );
    // Each round meets the gateway's reviews at another phase.
    await sleep(500 + 110 * round);
    const before = performance.now();
    await step('suspend');
    const returned = performance.now();
    for (const { at, error } of await Promise.all(cuts)) {
      if (at < before) throw error;
      times.push(at - returned);
    }
    await step('resume');
  }
  return atMost(
    1,
    'Gateway: a suspension cuts transfers at full speed, against a second',
    'ms',
    Math.max(...times),
    1000,
  );
}

async function compare(cleanups: Cleanups): Promise<Result[]> {
  const stand = await setUp(cleanups);
  const { ports } = await stand.startGateway();
  const transfers = transfersOn(stand);
  const results: Result[] = [];
  for (const [name, target, transfer] of transfers) {
    const { ours, peer } = await alternate({ ours: () => transfer(ports), peer: () => transfer(stand.peers) }, ROUNDS);
    results.push(atLeast(target, `Gateway: ${name}`, 'MB/s', ours, peer));
  }
  const kinds = transfers.map(([, , transfer]) => transfer);
  return [...results, await memory(stand, kinds), await timeToCut(stand, ports)];
}

export const run = (): Promise<Result[]> => withCleanups(compare);
