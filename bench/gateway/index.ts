import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cleanups, withCleanups } from '../fleet-node.js';
import { alternate, atLeast, atMost, type Result } from '../result.js';
import { byCurl, byNbd } from './clients.js';
import { type Stand, setUp } from './stand.js';

const BYTES = 128 * 2 ** 20;
const ROUNDS = { warmUp: 1, rounds: 3 };
const ENDLESS = 2 ** 39;

type Ports = Stand['peers'];
type Transfer = (ports: Ports) => Promise<number>;

/** By name, with the least ratio to the peer. */
function transfersOn(stand: Stand, bytes: number): [name: string, target: number, transfer: Transfer][] {
  const data = Buffer.alloc(bytes, 'x');
  const unsigned = { file: stand.file('upload', data), hash: 'UNSIGNED-PAYLOAD' };
  const hashed = { ...unsigned, hash: createHash('sha256').update(data).digest('hex') };
  const nbd = (writes: boolean) => (ports: Ports) => byNbd(stand, ports.nbd, ports !== stand.peers, bytes, writes);
  return [
    ['TCP, reading, against stunnel', 0.8, ({ tcp }) => byCurl(stand, 'tcp', tcp, bytes)],
    ['TCP, writing, against stunnel', 0.8, ({ tcp }) => byCurl(stand, 'tcp', tcp, bytes, unsigned)],
    ['NBD, reading, against stunnel', 0.8, nbd(false)],
    ['NBD, writing, against stunnel', 0.8, nbd(true)],
    ['S3, reading, against nginx', 0.7, ({ s3 }) => byCurl(stand, 's3', s3, bytes)],
    ['S3, writing, against nginx', 0.7, ({ s3 }) => byCurl(stand, 's3', s3, bytes, unsigned)],
    ['S3, writing with a SHA-256, which nginx does not check', 0.7, ({ s3 }) => byCurl(stand, 's3', s3, bytes, hashed)],
  ];
}

/** The peak memory of a fresh gateway after its first gigabyte, which has every kind of transfer, and after ten. */
async function memory(stand: Stand): Promise<Result> {
  const bytes = 2 ** 27;
  const transfers = transfersOn(stand, bytes).map(([, , transfer]) => transfer);
  const { ports, peakMegabytes } = await stand.startGateway();
  const peaks: number[] = [];
  for (let at = 0; peaks.length < 10; at++) {
    await transfers[at % transfers.length]?.(ports);
    if ((at + 1) * bytes === (peaks.length + 1) * 2 ** 30) peaks.push(peakMegabytes());
  }
  return atMost(1.1, 'Gateway: peak memory after 10 GB, against 1 GB', 'MB', peaks[9] ?? 0, peaks[0] ?? 0);
}

/** From the return of a suspension until the last of a reader on each protocol has been cut. The worst of five. */
async function timeToCut(stand: Stand, ports: Ports): Promise<Result> {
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
  const results: Result[] = [];
  for (const [name, target, transfer] of transfersOn(stand, BYTES)) {
    const { ours, peer } = await alternate({ ours: () => transfer(ports), peer: () => transfer(stand.peers) }, ROUNDS);
    results.push(atLeast(target, `Gateway: ${name}`, 'MB/s', ours, peer));
  }
  return [...results, await memory(stand), await timeToCut(stand, ports)];
}

export const run = (): Promise<Result[]> => withCleanups(compare);
