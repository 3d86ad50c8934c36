import { Counter, collectDefaultMetrics, Gauge } from 'prom-client';
import { embeddedDisk } from '../../../core/data-dir/disk.js';
import { countMachinesWithoutCertificate } from '../../../core/db/certificate-coverage.js';
import type { Core, Hooks } from '../../../core/plugin/core.js';
import { REASONS } from '../../../policy/decide/volume-access.js';
import { trustedAuthorities } from '../../pki/authority/chain.js';
import { authorityKeys } from '../../pki/authority/keys.js';
import { warningsOf } from './warnings.js';

type Samples = Iterable<readonly [labels: Record<string, string>, value: number]>;

/** The metrics about decisions and about the state of things. Those about requests are the listeners'. */
export function observe({
  db,
  replica,
  metrics,
  hooks,
  clock,
  clockWatch,
  config,
}: Core): Pick<Hooks, 'onDecision' | 'start'> {
  const gauge = (name: string, help: string, labelNames: string[], read: () => Samples | Promise<Samples>) =>
    new Gauge({
      name: `certgate_${name}`,
      help,
      labelNames,
      registers: [metrics],
      async collect() {
        const samples = await read();
        this.reset();
        for (const [labels, value] of samples) this.set(labels, value);
      },
    });
  /** Has no samples while the database is away, so that the other metrics are still served. */
  const databaseGauge = (name: string, help: string, labelNames: string[], read: () => Promise<Samples>) =>
    gauge(name, help, labelNames, () => (replica.reachable ? read() : []));
  const secondsUntil = (time: number) => Math.floor((time - clock()) / 1000);

  gauge('database_up', 'Whether the last read of the revision succeeded', [], () => [[{}, Number(replica.reachable)]]);
  gauge('clock_skew_seconds', "How far this host's clock is ahead of the database's", [], () => [
    [{}, clockWatch.skewMs() / 1000],
  ]);
  gauge('disk_free_bytes', "Free space on the embedded database's disk", ['path'], () => {
    const disk = embeddedDisk(config);
    return disk ? [[{ path: config.dataDir }, disk.freeBytes]] : [];
  });
  gauge('revision', 'The revision that this node has reached', [], () => [[{}, replica.position.revision]]);
  gauge('waiting_approvals', 'Identities that wait for approval', [], () => [
    [{}, replica.entities.identities.count('inactiveState', 'PENDING_APPROVAL')],
  ]);
  databaseGauge(
    'machines_without_certificate',
    'ACTIVE machines without a valid client certificate',
    ['latest'],
    async () =>
      Object.entries(await countMachinesWithoutCertificate(db, clock())).map(([latest, count]) => [{ latest }, count]),
  );
  gauge('records', 'Records held in memory', ['kind'], () =>
    (['identities', 'certificates', 'volumes', 'grants', 'policies'] as const).map((kind) => [
      { kind },
      replica.entities[kind].size,
    ]),
  );
  gauge('ca_seconds_left', "Time until a CA's certificate ends", ['id', 'kind', 'state'], () =>
    trustedAuthorities(replica.entities, clock()).map(({ id, kind, state, notAfter }) => [
      { id, kind, state },
      secondsUntil(notAfter),
    ]),
  );
  databaseGauge('crl_seconds_left', "Time until the nextUpdate of a CA's latest CRL", ['id', 'imported'], async () => {
    const trusted = trustedAuthorities(replica.entities, clock()).map(({ id }) => id);
    const crls = await db.selectFrom('crls').select(['authorityId', 'nextUpdate']).execute();
    return crls
      .filter(({ authorityId }) => trusted.includes(authorityId))
      .map(({ authorityId: id, nextUpdate }) => [
        { id, imported: String(!authorityKeys.in(replica.entities).get(id)) },
        secondsUntil(Number(nextUpdate)),
      ]);
  });
  databaseGauge('warnings', 'The warnings in status, by code', ['code'], async () => {
    const codes = (await warningsOf(hooks)).map(({ code }) => code);
    return [...new Set(codes)].map((code) => [{ code }, codes.filter((other) => other === code).length]);
  });

  // A plain tally, since a labelled counter costs more than a decision does.
  const tally = new Map(REASONS.map((reason) => [reason, { count: 0 }]));
  new Counter({
    name: 'certgate_decisions_total',
    help: 'Access decisions, by reason',
    labelNames: ['reason'],
    registers: [metrics],
    collect() {
      this.reset();
      for (const [reason, { count }] of tally) this.inc({ reason }, count);
    },
  });
  return {
    onDecision({ decision }) {
      const counted = tally.get(decision.reason);
      if (counted) counted.count++;
    },
    start: () => collectDefaultMetrics({ register: metrics, eventLoopMonitoringPrecision: 100 }),
  };
}
