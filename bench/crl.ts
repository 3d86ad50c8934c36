import { execFile } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type CertificateInfo, parseCertificate, parseCrl, readCertificates, readCrls } from '../ca/index.js';
import { certgate, scratchDir, spawnServer } from '../test/support/command.js';
import { queryOnce, startPostgres } from '../test/support/postgres.js';
import { atMost, median, type Result } from './result.js';

// Our time runs from the request for a CRL after a revocation to its last byte, and so includes storing it for the
// other nodes. OpenSSL's is one run of `openssl ca -gencrl` on the same entries, with the same kind of key.

/** How much more an entry may cost in the whole CRL than in one of a quarter of its size. */
const LINEAR = 1.5;
/** How much of the time to build a CRL the slowest check meanwhile may take. Building in one go would give 1. */
const STALL = 0.25;
const OPENSSL_CONFIG = `[ca]
default_ca = peer
[peer]
database = index.txt
crlnumber = number
certificate = peer.pem
private_key = peer.key
default_md = sha256
default_crl_days = 1
`;

type Server = Awaited<ReturnType<typeof spawnServer>>;

const certificateIn = (pem: string | Buffer) => parseCertificate(Buffer.concat(readCertificates(pem)));

/** Times the making of a CRL, and then checks its signature and its length. */
async function timed(make: () => Promise<Buffer>, issuer: CertificateInfo, entries: number): Promise<number> {
  const start = performance.now();
  const crl = await make();
  const ms = performance.now() - start;
  const found = parseCrl(Buffer.concat(readCrls(crl)), issuer).entries.length;
  if (found !== entries) throw new Error(`a CRL has ${found} entries, and should have ${entries}`);
  return ms;
}

/** Brings the revoked certificates up to `entries` while no node runs, and gives OpenSSL the same list. */
async function fill(databaseUrl: string, folder: string, entries: number): Promise<void> {
  await queryOnce(
    databaseUrl,
    `insert into certificates (id, hash, identity_id, authority_id, usage, obtained_by, renewable, not_before,
       not_after, revoked_at, revocation_reason, fingerprint, der)
     select '5' || left(md5(random()::text), 31), md5(random()::text), identity_id, authority_id, usage, obtained_by,
       renewable, not_before, not_after, now() - n * interval '1 second', 'keyCompromise', fingerprint, der
     from (select * from certificates limit 1) model,
       generate_series(1, ${entries} - (select count(revoked_at) from certificates)) n`,
  );
  const time = (column: string) => `to_char(${column} at time zone 'UTC', 'YYMMDDHH24MISS"Z"')`;
  const rows: { line: string }[] = await queryOnce(
    databaseUrl,
    `select concat_ws(chr(9), 'R', ${time('not_after')}, ${time('revoked_at')} || ',keyCompromise', upper(id), 'unknown',
       '/CN=machine') as line from certificates where revoked_at is not null`,
  );
  writeFileSync(join(folder, 'index.txt'), rows.map(({ line }) => `${line}\n`).join(''));
}

/** The slowest of the checks that one caller makes, one after another, until `work` is done. */
async function slowestCheck({ admin }: Server, work: Promise<unknown>): Promise<number> {
  let [slowest, busy] = [0, true];
  const done = work.finally(() => (busy = false));
  while (busy) {
    const start = performance.now();
    await admin.ok.post('/v1/access/check', { self: true, volume: 'any', permission: 'read' });
    slowest = Math.max(slowest, performance.now() - start);
  }
  await done;
  return slowest;
}

async function measure(server: Server, folder: string, entries: number, rounds: number) {
  const { admin, http } = server;
  const { id, certificate } = (await admin.ok.get('/v1/authorities')).items.at(-1);
  const fetchCrl = async (): Promise<Buffer> => (await http.get(`/pki/crl/${id}.crl`)).bytes;
  const openssl = async () => {
    const options = { cwd: folder, encoding: 'buffer', maxBuffer: 2 ** 30 } as const;
    return (await promisify(execFile)('openssl', ['ca', '-config', 'peer.cnf', '-gencrl'], options)).stdout;
  };
  // A hold that is set and lifted outdates the CRL, and leaves the same entries.
  const change = async () => {
    for (const step of ['suspend', 'resume']) await admin.ok.post(`/v1/identities/changing/${step}`);
  };
  const times = { ours: [] as number[], peer: [] as number[], check: [] as number[] };
  const sides = [
    async () => times.ours.push(await change().then(() => timed(fetchCrl, certificateIn(certificate), entries))),
    async () => times.peer.push(await timed(openssl, certificateIn(readFileSync(join(folder, 'peer.pem'))), entries)),
  ];
  await slowestCheck(server, fetchCrl());
  for (let round = 0; round < rounds; round++) {
    for (const side of round % 2 === 0 ? sides : sides.toReversed()) await side();
    await change();
    times.check.push(await slowestCheck(server, fetchCrl()));
  }
  return { ours: median(times.ours), peer: median(times.peer), check: median(times.check) };
}

/** `ratio` is `ours` over `peer`, and must be at most `target`. */
export async function run({ entries = 100_000, rounds = 3 } = {}): Promise<Result[]> {
  const postgres = await startPostgres();
  const [dataDir, databaseUrl] = [scratchDir(), postgres.url];
  const at = async (size: number) => {
    await fill(databaseUrl, dataDir, size);
    const server = await spawnServer({ dataDir, databaseUrl });
    try {
      if ((await server.admin.get('/v1/identities/changing')).status === 404) await server.identity('changing');
      return await measure(server, dataDir, size, rounds);
    } finally {
      await server.stop();
    }
  };
  try {
    const { code, stderr } = await certgate(['init', '--data-dir', dataDir, '--database-url', databaseUrl]);
    if (code !== 0) throw new Error(stderr);
    writeFileSync(join(dataDir, 'peer.cnf'), OPENSSL_CONFIG);
    writeFileSync(join(dataDir, 'number'), '01');
    const newCa =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=peer -keyout peer.key -out peer.pem';
    await promisify(execFile)('openssl', newCa.split(' '), { cwd: dataDir });

    const quarter = Math.ceil(entries / 4);
    const [small, whole] = [await at(quarter), await at(entries)];
    const size = `CRL of ${entries.toLocaleString('en')} entries`;
    const [each, eachInSmall] = [(whole.ours * 1000) / entries, (small.ours * 1000) / quarter];
    return [
      atMost(1, `${size}, against openssl ca -gencrl`, 'ms', whole.ours, whole.peer),
      atMost(LINEAR, `${size}: cost of an entry, against a CRL of a quarter the size`, 'µs', each, eachInSmall),
      atMost(STALL, `${size}: slowest check meanwhile, against the time to build it`, 'ms', whole.check, whole.ours),
    ];
  } finally {
    await postgres.destroy();
    rmSync(dataDir, { recursive: true });
  }
}
