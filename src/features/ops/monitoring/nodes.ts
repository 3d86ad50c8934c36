import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { type SqlBool, sql } from 'kysely';
import type { Status } from '../../../api/status.js';
import { listenerUrls } from '../../../core/config/config.js';
import { VERSION } from '../../../core/config/version.js';
import type { Db } from '../../../core/db/tables.js';
import type { Core, Hooks } from '../../../core/plugin/core.js';

declare module '../../../core/db/tables.js' {
  interface Tables {
    nodes: Omit<Status['nodes'][number], 'startedAt' | 'seenAt' | 'silent'> & { startedAt: Date; seenAt: Date };
  }
}

// Times here are the database's, so that nodes' clocks do not matter. No decision rests on this table.
const BEAT_MS = 2000;
const silent = sql<boolean>`seen_at < now() - interval '10 seconds'`;
const forgotten = sql<SqlBool>`seen_at < now() - interval '10 minutes'`;

export async function listNodes(db: Db): Promise<Status['nodes']> {
  const rows = await db.selectFrom('nodes').selectAll().select(silent.as('silent')).orderBy('startedAt').execute();
  return rows.map((row) => ({ ...row, startedAt: row.startedAt.toISOString(), seenAt: row.seenAt.toISOString() }));
}

/** Keeps a serving node's row current. */
export function presence({ config, db, replica }: Core): Pick<Hooks, 'start' | 'jobs' | 'warnings' | 'stop'> {
  const own = {
    id: randomBytes(6).toString('hex'),
    host: hostname(),
    pid: process.pid,
    url: listenerUrls(config).mtls,
  };
  const startedAt = new Date();
  let listed = false;
  async function beat(): Promise<void> {
    const news = { revision: replica.revision, seenAt: sql<Date>`now()` };
    await db
      .insertInto('nodes')
      .values({ ...own, version: VERSION, startedAt, ...news })
      .onConflict((conflict) => conflict.column('id').doUpdateSet(news))
      .execute();
    listed = true;
  }
  /** A silent node at this node's own address was killed, and this one has taken its place. */
  const sweep = () =>
    db
      .deleteFrom('nodes')
      .where(sql<SqlBool>`${forgotten} or (${silent} and host = ${own.host} and url = ${own.url})`)
      .execute();
  return {
    start: beat,
    jobs: [
      { name: 'report this node', everyMs: BEAT_MS, run: beat },
      { name: 'forget nodes that are gone', everyMs: 5 * BEAT_MS, run: sweep },
    ],
    warnings: async () =>
      (await listNodes(db))
        .filter((node) => node.silent)
        .map(({ host, pid, seenAt }) => ({
          code: 'NODE_SILENT',
          detail: `process ${pid} on ${host} has been silent since ${seenAt}`,
        })),
    stop: () => listed && db.deleteFrom('nodes').where('id', '=', own.id).execute(),
  };
}
