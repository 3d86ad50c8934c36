import type pg from 'pg';
import type { Logger } from 'pino';
import { Registry } from 'prom-client';
import { processClock } from '../api/monotonic.js';
import { RefusalLog } from '../core/audit/refusal-log.js';
import type { Config } from '../core/config/config.js';
import { embeddedDisk } from '../core/data-dir/disk.js';
import { ClockWatch } from '../core/db/clock-watch.js';
import { openDatabase, overPool } from '../core/db/database.js';
import { ENTITY_TABLES } from '../core/db/entity-tables.js';
import type { Keyring } from '../core/db/keyring.js';
import { openPool } from '../core/db/pool.js';
import { Replica } from '../core/db/replica.js';
import { DISK_FULL } from '../core/db/unavailable.js';
import { delegationRules } from '../core/delegation/rules.js';
import { guardStore } from '../core/guards/store.js';
import { guards } from '../core/guards/table.js';
import { GuardWait } from '../core/guards/wait.js';
import type { CredentialKind } from '../core/lineage/credentials.js';
import { LastUses } from '../core/lineage/last-use.js';
import type { Capability, Core, Hooks } from '../core/plugin/core.js';
import { LimitHits } from '../core/writes/limit-hits.js';
import type { WriteRule } from '../core/writes/unit-of-work.js';
import { createWriter } from '../core/writes/writer.js';
import { createAuthority } from '../features/pki/authority/authority.js';

export interface CoreOptions {
  readonly config: Config;
  readonly connection: pg.ClientConfig;
  readonly keyring: Keyring;
  readonly capabilities: readonly Capability[];
  readonly log: Logger;
  readonly clock: () => number;
}

/** Connects, loads the entities, and opens each capability. */
export async function openCore(options: CoreOptions): Promise<{ core: Core; close(): Promise<void> }> {
  const { config, connection, keyring, capabilities, log } = options;
  const clockWatch = new ClockWatch(config);
  const clock = () => options.clock() + clockWatch.correctionMs();
  const explain = () => (embeddedDisk(config)?.full ? DISK_FULL : undefined);
  // Separate pools, so that neither slow listings nor waiting writers can hold up the barrier.
  const poolOf = (size: number) => openPool(connection, { size, deadlineMs: config.queryTimeoutMs, explain });
  const logPool = poolOf(1);
  const [db, writeDb] = [overPool(poolOf(10)), overPool(poolOf(1))];
  // Connects only where there are synchronous guards, whose leases hang on it.
  const guardDb = openDatabase(connection, { size: 1, deadlineMs: config.barrierTimeoutMs, explain });
  const headPool = openPool(connection, { size: 1, deadlineMs: config.barrierTimeoutMs, explain });

  const replicatedTables = [
    ...Object.values(ENTITY_TABLES),
    guards,
    ...capabilities.flatMap(({ replicatedTables = [] }) => replicatedTables),
  ];
  const replica = new Replica({ pool: logPool, headPool, replicatedTables, clock });
  const hooks: Hooks[] = [];
  const observers: Hooks[] = [];
  const rules: WriteRule[] = [];
  const credentialKinds: CredentialKind[] = [];
  const limitHits = new LimitHits(db, clock);
  const { maxWritesPerMinute } = config;
  const write = createWriter({
    db: writeDb,
    spareDb: overPool(logPool),
    clockWatch,
    replica,
    auditKey: keyring.audit,
    rules,
    clock,
    maxWritesPerMinute,
    limitHits,
    inForceAtGuards: () => guardWait.inForce(),
  });
  const guardWait: GuardWait = new GuardWait({
    replica,
    store: guardStore(guardDb, write),
    clock: processClock,
    maxGuardLeaseMs: config.maxGuardLeaseMs,
    onError: (err) => log.warn({ err }, 'the state of the synchronous guards could not be stored'),
  });
  const core: Core = {
    config,
    connection,
    db,
    replica,
    write,
    guardWait,
    keyring,
    authority: createAuthority(config, keyring),
    // On the writer's connection, or a node that stalls could have the locks twice in a row, each time until its timeout.
    refusals: new RefusalLog(writeDb, keyring.audit),
    lastUses: new LastUses(db),
    limitHits,
    log,
    metrics: new Registry(),
    clock,
    clockWatch,
    hooks,
    credentialKinds,
    decided(event) {
      for (const feature of observers) feature.onDecision?.(event);
    },
  };
  const close = async () => {
    const outcomes = await Promise.allSettled(hooks.map(async (feature) => feature.stop?.()));
    for (const outcome of outcomes) {
      if (outcome.status === 'rejected') log.warn({ err: outcome.reason }, 'something could not be stored on stopping');
    }
    await Promise.all([db.destroy(), logPool.end(), writeDb.destroy(), guardDb.destroy(), headPool.end()]);
  };

  try {
    await clockWatch.read(db);
    await replica.current();
    for (const capability of capabilities) hooks.push(capability.open(core));
  } catch (error) {
    await close();
    throw error;
  }
  credentialKinds.push(...hooks.flatMap((feature) => feature.credentials ?? []));
  observers.push(...hooks.filter((feature) => feature.onDecision));
  // The delegation rules come last, so that they also judge what other rules have added.
  rules.push(...hooks.flatMap((feature) => feature.rules ?? []));
  rules.push(delegationRules(credentialKinds));
  rules.push(...hooks.flatMap((feature) => feature.observers ?? []));
  return { core, close };
}
