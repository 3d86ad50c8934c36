import { randomBytes, randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { generateKey, sha256Hex, spkiOf, toPem } from '../ca/index.js';
import { DAY_MS } from '../src/api/time.js';
import { SYSTEM } from '../src/core/callers/caller.js';
import type { Config } from '../src/core/config/config.js';
import { openDatabase, PATIENT } from '../src/core/db/database.js';
import { certificates, grants, groups, identities, volumeGroups, volumes } from '../src/core/db/entity-tables.js';
import type { UnitOfWork } from '../src/core/writes/unit-of-work.js';
import { openNode } from '../src/server/node.js';

export interface Machine {
  readonly identity: string;
  readonly serial: string;
  /** Only the first 100,000 are signed. The others' records are the same in memory, and are asked about by name or serial. */
  readonly certificate: string | undefined;
  /** The one volume that it may read and write. */
  readonly volume: string;
}

const PER_WRITE = 5000;
const MONTH_MS = 30 * DAY_MS;

/** Sets up a database with `size` identities, certificates and grants, and a tenth as many volumes. */
export async function createFleet(config: Config, size: number): Promise<Machine[]> {
  const { core, stop } = await openNode(config, 'serve');
  const load = (fill: (unit: UnitOfWork) => unknown) =>
    core.write(SYSTEM, async (unit) => {
      await fill(unit);
      unit.audit('bench:Load', 'system');
    });
  const now = Date.now();
  const made = (name: string) => ({ id: randomUUID(), name, createdAt: now });
  const pools = Array.from({ length: 100 }, (_, at) => ({ ...made(`pool-${at}`), labels: {} }));
  const teams = pools.map((_, at) => ({ ...made(`team-${at}`), policyIds: [], builtIn: false }));
  const disks = Array.from({ length: size / 10 }, (_, at) => ({
    ...made(`volume-${at}`),
    labels: {},
    volumeGroupId: pools[at % 100].id,
  }));
  await load((unit) => {
    for (const pool of pools) unit.put(volumeGroups, pool);
    for (const team of teams) unit.put(groups, team);
    for (const disk of disks) unit.put(volumes, disk);
  });

  const spki = spkiOf(generateKey());
  const sign = (unit: UnitOfWork, commonName: string) =>
    core.authority.sign(unit.entities, { spki, commonName, usage: 'client', now, ttlMs: MONTH_MS });
  const like = { ...core.replica.entities.identityNamed('admin'), kind: 'machine', role: 'member' } as const;
  const machines: Machine[] = [];
  let signed: Awaited<ReturnType<typeof sign>>;
  async function addMachine(unit: UnitOfWork, at: number): Promise<void> {
    const [name, disk, real] = [`machine-${at}.example.org`, disks[(at * 7919) % disks.length], at < 100_000];
    const fingerprint = randomBytes(32).toString('hex');
    const { id } = unit.put(identities, {
      ...like,
      ...made(name),
      groupIds: [teams[at % 100].id],
      fingerprint,
      enrolledFrom: '192.0.2.1',
    });
    if (real) signed = await sign(unit, name);
    const { der, notAfter, authorityId } = signed;
    const serial = real ? signed.serial : `7${randomBytes(16).toString('hex').slice(1)}`;
    const valid = {
      usage: 'client',
      obtainedBy: [],
      renewable: true,
      cleared: false,
      notAfter,
      revokedAt: null,
      revocationReason: null,
    } as const;
    const record = { id: serial, hash: real ? sha256Hex(der) : fingerprint, identityId: id, authorityId, ...valid };
    unit.put(certificates, record, { notBefore: new Date(now), fingerprint, der });
    const access = {
      subjectType: 'identity',
      scope: 'volume',
      permissions: ['read', 'write'],
      expiresAt: null,
    } as const;
    unit.put(grants, { ...made(''), name: null, subjectId: id, targetId: disk.id, ...access });
    machines.push({
      identity: name,
      serial,
      certificate: real ? toPem('CERTIFICATE', der) : undefined,
      volume: disk.name,
    });
  }
  while (machines.length < size) {
    await load(async (unit) => {
      for (let count = 0; count < PER_WRITE; count++) await addMachine(unit, machines.length);
    });
  }
  // PostgreSQL would otherwise do this in the middle of the measurements.
  const patient = openDatabase(core.connection, PATIENT);
  for (const upkeep of [sql`vacuum analyze`, sql`checkpoint`]) await upkeep.execute(patient);
  await patient.destroy();
  await stop();
  return machines;
}
