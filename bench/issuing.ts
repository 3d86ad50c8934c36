import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { createCsr, createRoot, generateKey, issueLeaf, keySigner, spkiOf, toPem } from '../ca/index.js';
import { DAY_MS } from '../src/api/time.js';
import { certgate, scratchDir, spawnServer } from '../test/support/command.js';
import { freePort } from '../test/support/ports.js';
import { queryOnce, startPostgres } from '../test/support/postgres.js';
import { findProgram } from '../test/support/programs.js';
import { atLeast, median, type Result } from './result.js';

// Both sides verify a P-256 CSR, sign with a P-256 key and store the certificate in one PostgreSQL with fsync on, for
// the same client over kept-alive mTLS. certgate also authorizes the caller and writes an audit record.

const CFSSL_TABLE = `create table certificates (
  serial_number bytea not null, authority_key_identifier bytea not null, ca_label bytea, status bytea not null,
  reason int, expiry timestamptz, revoked_at timestamptz, pem bytea not null,
  primary key (serial_number, authority_key_identifier))`;

const WARM_UP_MS = 2000;

type Cleanups = (() => unknown)[];

interface Side {
  readonly url: string;
  readonly tls: { ca: string; cert: string; key: string };
  readonly path: string;
  readonly databaseUrl: string;
  body(csr: string): object;
}

const stored = async ({ databaseUrl }: Side) =>
  Number((await queryOnce(databaseUrl, 'select count(*) from certificates'))[0].count);

async function startCertgate(databaseUrl: string, dataDir: string, cleanups: Cleanups): Promise<Side> {
  const { code, stderr } = await certgate(['init', '--data-dir', dataDir, '--database-url', databaseUrl]);
  if (code !== 0) throw new Error(stderr);
  const server = await spawnServer({ dataDir, databaseUrl, maxWritesPerMinute: 0 });
  cleanups.push(server.stop);
  const { cert, key } = await server.identity('manager', { role: 'identity_manager' });
  await server.identity('machine');
  const path = '/v1/identities/machine/certificates';
  return { url: server.urls.mtls, tls: { ca: server.ca, cert, key }, path, databaseUrl, body: (csr) => ({ csr }) };
}

async function startCfssl(databaseUrl: string, folder: string, cleanups: Cleanups): Promise<Side> {
  const program = findProgram('cfssl');
  if (!program) throw new Error('cfssl is not installed: run scripts/install-programs bench');
  await queryOnce(databaseUrl, CFSSL_TABLE);
  const [caKey, tlsKey, now, port] = [generateKey(), generateKey(), Date.now(), await freePort()];
  const signer = keySigner(caKey);
  const certificate = await createRoot({ commonName: 'cfssl', signer, now, notAfter: now + 365 * DAY_MS });
  const names = { commonName: 'localhost', dnsNames: ['localhost'] };
  const leaf = await issueLeaf(
    { certificate, signer },
    { spki: spkiOf(tlsKey), usage: 'client+server', ...names, now, ttlMs: DAY_MS },
  );
  const files = {
    ca: toPem('CERTIFICATE', certificate.der),
    'ca-key': caKey.export({ format: 'pem', type: 'sec1' }),
    'tls-cert': toPem('CERTIFICATE', leaf.der),
    'tls-key': tlsKey.export({ format: 'pem', type: 'sec1' }),
    'mutual-tls-ca': toPem('CERTIFICATE', certificate.der),
    config: JSON.stringify({ signing: { default: { expiry: '720h', usages: ['digital signature', 'client auth'] } } }),
    'db-config': JSON.stringify({ driver: 'postgres', data_source: `${databaseUrl}?sslmode=disable` }),
  };
  const flags = Object.entries(files).map(([flag, content]) => {
    writeFileSync(join(folder, flag), content);
    return `-${flag}=${join(folder, flag)}`;
  });
  const child = spawn(program, ['serve', '-address=127.0.0.1', `-port=${port}`, '-loglevel=3', ...flags], {
    stdio: 'ignore',
  });
  const ended = once(child, 'close');
  cleanups.push(() => child.kill() && ended);
  const tls = { ca: files.ca, cert: files['tls-cert'], key: String(files['tls-key']) };
  const body = (csr: string) => ({ certificate_request: csr });
  const side = { url: `https://localhost:${port}`, tls, path: '/api/v1/cfssl/sign', databaseUrl, body };
  for (let tries = 1; ; tries++) {
    try {
      await rate(side, [await createCsr(generateKey(), 'machine')], 1, 1);
      return side;
    } catch (error) {
      if (tries === 50) throw error;
      await sleep(200);
    }
  }
}

/** Certificates a second, once the connections are open. It fails unless each was answered and stored. */
async function rate(side: Side, csrs: readonly string[], connections: number, ms: number): Promise<number> {
  const pool = new Pool(side.url, { connections, connect: side.tls });
  const bodies = csrs.map((csr) => JSON.stringify(side.body(csr)));
  let issued = 0;
  const issue = async () => {
    const request = { method: 'POST', path: side.path, headers: { 'content-type': 'application/json' } } as const;
    const reply = await pool.request({ ...request, body: bodies[issued++ % bodies.length] });
    const text = await reply.body.text();
    if (!text.includes('BEGIN CERTIFICATE')) throw new Error(`${side.url} answered ${reply.statusCode}: ${text}`);
  };
  const onEach = (work: () => Promise<void>) => Promise.all(Array.from({ length: connections }, work));
  try {
    const before = await stored(side);
    await onEach(issue);
    const start = performance.now();
    await onEach(async () => {
      while (performance.now() - start < ms) await issue();
    });
    const perSecond = ((issued - connections) * 1000) / (performance.now() - start);
    if ((await stored(side)) - before !== issued) throw new Error(`${side.url} did not store every certificate`);
    return perSecond;
  } finally {
    await pool.destroy();
  }
}

/** `ratio` is our rate over the peer's, each at its best concurrency, and must be at least `target`. */
export async function run({ ms = 500, rounds = 3, concurrencies = [2, 4, 16, 64, 256] } = {}): Promise<Result[]> {
  // cfssl opens a database connection for each request in flight.
  const postgres = await startPostgres({ max_connections: Math.max(...concurrencies) * 2 + 50 });
  const [dataDir, folder] = [scratchDir(), scratchDir()];
  const cleanups: Cleanups = [
    postgres.destroy,
    ...[dataDir, folder].map((dir) => () => rmSync(dir, { recursive: true })),
  ];
  try {
    const sides = [
      await startCertgate((await postgres.createDatabase()).url, dataDir, cleanups),
      await startCfssl((await postgres.createDatabase()).url, folder, cleanups),
    ];
    const csrs = await Promise.all(Array.from({ length: 1000 }, () => createCsr(generateKey(), 'machine')));
    for (const side of sides) await rate(side, csrs, 16, WARM_UP_MS);
    const best = new Map(sides.map((side) => [side, 0]));
    for (const connections of concurrencies) {
      const rates = new Map(sides.map((side) => [side, [] as number[]]));
      for (let round = 0; round < rounds; round++) {
        for (const side of round % 2 === 0 ? sides : sides.toReversed()) {
          rates.get(side)?.push(await rate(side, csrs, connections, ms));
        }
      }
      for (const [side, found] of rates) best.set(side, Math.max(best.get(side) ?? 0, median(found)));
    }
    const [ours = 0, peer = 0] = best.values();
    const name = 'Issuing over mTLS, stored in PostgreSQL, against cfssl';
    return [atLeast(1, name, 'certificates/s', ours, peer)];
  } finally {
    for (const cleanUp of cleanups.toReversed()) await cleanUp();
  }
}
