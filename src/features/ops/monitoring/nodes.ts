import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { type SqlBool, sql } from 'kysely';
import type { Status, Warning } from '../../../api/status.js';
import { listenerUrls } from '../../../core/config/config.js';
import { VERSION } from '../../../core/config/version.js';
import { WITHOUT_STANDBY } from '../../../core/db/session.js';
import type { Db } from '../../../core/db/tables.js';
import type { Core, Hooks } from '../../../core/plugin/core.js';

declare module '../../../core/db/tables.js' {
  interface Tables {
    nodes: Omit<Status['nodes'][number], 'startedAt' | 'seenAt' | 'silent'> & {
      startedAt: Date;
      seenAt: Date;
      clockProblem: string | null;
    };
  }
}

// Times here are the database's, so that nodes' clocks do not matter. No decision rests on this table.
const BEAT_MS = 2000;
const silent = sql<boolean>`seen_at < now() - interval '10 seconds'`;
const forgotten = sql<SqlBool>`seen_at < now() - interval '10 minutes'`;

export async function listNodes(db: Db): Promise<Status['nodes']> {
  const rows = await db.selectFrom('nodes').selectAll().select(silent.as('silent')).orderBy('startedAt').execute();
  return rows.map(({ clockProblem: _, ...row }) => ({
    ...row,
    startedAt: row.startedAt.toISOString(),
    seenAt: row.seenAt.toISOString(),
  }));
}

/** Keeps a serving node's row current. */
export function presence({
  config,
  db,
  replica,
  clockWatch,
}: Core): Pick<Hooks, 'start' | 'jobs' | 'warnings' | 'stop'> {
  const own = {
    id: randomBytes(6).toString('hex'),
    host: hostname(),
    pid: process.pid,
    url: listenerUrls(config).mtls,
  };
  const startedAt = new Date();
  let listed = false;
  async function beat(): Promise<void> {
    const news = {
      revision: replica.revision,
      seenAt: sql<Date>`now()`,
      clockProblem: clockWatch.doubt()?.detail ?? null,
    };
    await db
      .insertInto('nodes')
      .values({ ...own, version: VERSION, startedAt, ...news })
      .onConflict((conflict) => conflict.column('id').doUpdateSet(news))
      .returning(WITHOUT_STANDBY.as('mode'))
      .execute();
    listed = true;
  }
  /** A silent node at this node's own address was killed, and this one has taken its place. */
  const sweep = () =>
    db
      .deleteFrom('nodes')
      .where(sql<SqlBool>`${forgotten} or (${silent} and host = ${own.host} and url = ${own.url})`)
      .returning(WITHOUT_STANDBY.as('mode'))
      .execute();
  async function otherNodesWarnings(): Promise<Warning[]> {
    const others = await db
      .selectFrom('nodes')
      .selectAll()
      .select(silent.as('silent'))
      .where('id', '<>', own.id)
      .orderBy('startedAt')
      .execute();
    return others.flatMap(({ host, pid, seenAt, silent, clockProblem }) => {
      const node = `process ${pid} on ${host}`;
      if (silent) return { code: 'NODE_SILENT', detail: `${node} has been silent since ${seenAt.toISOString()}` };
      return clockProblem
        ? { code: 'NODE_CLOCK_WRONG', detail: `${node} does not serve, as there ${clockProblem}` }
        : [];
    });
  }
  return {
    start: beat,
    jobs: [
      { name: 'report this node', everyMs: BEAT_MS, run: beat },
      { name: 'forget nodes that are gone', everyMs: 5 * BEAT_MS, run: sweep },
    ],
    warnings: otherNodesWarnings,
    stop: () =>
      listed && db.deleteFrom('nodes').where('id', '=', own.id).returning(WITHOUT_STANDBY.as('mode')).execute(),
  };
}
