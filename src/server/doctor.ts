import { existsSync, readFileSync, statSync } from 'node:fs';
import { sql } from 'kysely';
import { parseCertificate, readCertificates } from '../../ca/index.js';
import { isLoopback } from '../api/loopback.js';
import { DAY_MS } from '../api/time.js';
import { diskOf } from '../core/data-dir/disk.js';
import { dataFiles } from '../core/data-dir/files.js';
import type { Core } from '../core/plugin/core.js';
import { verifyAudit } from '../features/ops/audit/verify.js';
import { clockWarnings } from '../features/ops/monitoring/clock.js';
import { listNodes } from '../features/ops/monitoring/nodes.js';
import { warningsOf } from '../features/ops/monitoring/warnings.js';
import { trustBundle } from '../features/pki/authority/chain.js';
import { LOCAL_SOURCE } from '../policy/model/records.js';
import { SUPER_ADMIN } from '../policy/model/roles.js';
import { createClient } from '../sdk/client/index.js';

export interface Finding {
  readonly check: string;
  readonly level: 'ok' | 'warning' | 'fault';
  readonly detail: string;
}

type Check = (core: Core) => Omit<Finding, 'check'>[] | Promise<Omit<Finding, 'check'>[]>;

const at = (level: Finding['level']) => (detail: string) => ({ level, detail });
const [ok, warning, fault] = [at('ok'), at('warning'), at('fault')];
const orElse = <T>(found: (T | false | undefined)[], fine: T): T[] =>
  found.some(Boolean) ? found.filter((item): item is T => !!item) : [fine];

/** Warnings of status which mean that changes cannot be made, or that certificates do not work. */
const FAULTS = ['STANDBY_MISSING', 'DATABASE_READ_ONLY', 'LOCK_HELD', 'CA_NOT_YET_VALID'];
/** Those that have a check of their own here. */
const CHECKED_APART = ['CLOCK_WRONG', 'CLOCK_DRIFT', 'DISK_LOW', 'DISK_FULL'];

const secrets: Check = ({ config }) => {
  const { masterKey, adminKey } = dataFiles(config);
  const open = [masterKey, adminKey].filter((file) => existsSync(file) && (statSync(file).mode & 0o007) !== 0);
  return orElse(
    open.map((file) => fault(`every user of this host can reach ${file}; run chmod 600 on it`)),
    ok('the master key opens the database, and is not open to all'),
  );
};

const disk: Check = ({ config }) => {
  if (!existsSync(config.dataDir)) return [warning(`${config.dataDir} does not exist yet`)];
  const { low, full, summary } = diskOf(config.dataDir);
  if (full) return [fault(`the disk is full: ${summary}`)];
  return [(low ? warning : ok)(summary)];
};

const database: Check = async ({ db }) => {
  const { rows } = await sql<{
    version: string;
    fsync: string;
    pages: string;
    standbys: number;
    synchronous: string;
    plain: boolean;
  }>`
    select current_setting('server_version') as version, current_setting('fsync') as fsync,
      current_setting('full_page_writes') as pages, current_setting('synchronous_standby_names') as synchronous,
      (select count(*) from pg_stat_replication) as standbys,
      coalesce(not (inet_server_addr() << '127.0.0.0/8' or inet_server_addr() = '::1'), false)
        and not (select ssl from pg_stat_ssl where pid = pg_backend_pid()) as plain
  `.execute(db);
  return rows.flatMap(({ version, fsync, pages, standbys, synchronous, plain }) =>
    orElse(
      [
        fsync !== 'on' && fault('fsync is off, so a power cut can undo an acknowledged revocation'),
        pages !== 'on' && warning('full_page_writes is off, which is safe only on some file systems'),
        standbys > 0 && !synchronous && warning('no standby is synchronous, so a failover can undo a revocation'),
        plain && warning('the connection is not encrypted; add sslmode=verify-full to the URL'),
      ],
      ok(`PostgreSQL ${version} keeps what it acknowledges`),
    ),
  );
};

const clock: Check = ({ clockWatch }) =>
  orElse(
    clockWarnings(clockWatch).map(({ detail }) => fault(detail)),
    ok(`this host and the database differ by ${Math.abs(clockWatch.skewMs())} ms`),
  );

const admins: Check = ({ config, replica, clock }) => {
  const file = dataFiles(config).adminCertificate;
  const [der] = existsSync(file) ? readCertificates(readFileSync(file)) : [];
  const ending = der && parseCertificate(der).notAfter < clock() + DAY_MS;
  const active = replica.entities.identities
    .findAll('role', SUPER_ADMIN)
    .filter(({ state, source }) => state === 'ACTIVE' && source === LOCAL_SOURCE);
  return orElse(
    [ending && warning(`${file} has ended, or will within a day; \`certgate admin recover\` writes a new one`)],
    ok(`ACTIVE local super_admins: ${active.length}`),
  );
};

const audit: Check = async ({ db, keyring }) => {
  const { ok: sound, records, brokenAt, problem } = await verifyAudit(db, keyring.audit);
  return [sound ? ok(`${records} records verify`) : fault(`broken at record ${brokenAt}: ${problem}`)];
};

const status: Check = async ({ hooks }) =>
  orElse(
    (await warningsOf(hooks))
      .filter(({ code }) => !CHECKED_APART.includes(code))
      .map(({ code, detail }) => (FAULTS.includes(code) ? fault : warning)(detail)),
    ok('no warnings'),
  );

const nodes: Check = async ({ db }) => {
  const serving = (await listNodes(db)).filter(({ silent }) => !silent);
  const versions = new Set(serving.map(({ version }) => version));
  return orElse(
    [
      serving.length === 0 && warning('no node is serving'),
      versions.size > 1 && warning(`nodes run different versions: ${[...versions].join(', ')}`),
    ],
    ok(`${serving.length} serving`),
  );
};

/** Only on loopback, where the node's certificate is sure to cover the address. */
const listener: Check = async ({ config, replica, clock }) => {
  if (!isLoopback(config.host) && config.host !== '0.0.0.0' && config.host !== '::') return [];
  const url = `https://localhost:${config.publicPort}`;
  const client = createClient({ url, ca: trustBundle(replica.entities, clock()), timeoutMs: 5000, retries: 0 });
  return client
    .download('/readyz')
    .then(
      () => [ok(`${url} is ready`)],
      (error: Error) => [warning(`${error.message}; if this node should be running, give its flags or --config`)],
    )
    .finally(client.close);
};

const CHECKS: Record<string, Check> = { secrets, disk, database, clock, admins, audit, status, nodes, listener };

/** Looks at an installation from one of its hosts. A check that cannot be made is a fault. */
export async function examine(core: Core): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const [check, run] of Object.entries(CHECKS)) {
    const found = await Promise.resolve(core)
      .then(run)
      .catch((error: Error) => [fault(error.message)]);
    findings.push(...found.map((finding) => ({ check, ...finding })));
  }
  return findings;
}
