import { sql } from 'kysely';
import { rowsOf } from '../db/bulk.js';
import type { Db } from '../db/tables.js';

export interface LimitHit {
  readonly identityId: string;
  /** The refusal's. */
  readonly code: string;
  readonly lastAt: Date;
}

const REMEMBERED_MS = 3_600_000;

/** The identities that have lately run into a limit on their writes, on any node. Status names them. */
export class LimitHits {
  readonly #unstored = new Map<string, LimitHit>();

  constructor(
    private readonly db: Db,
    private readonly clock: () => number,
  ) {}

  note(identityId: string, code: string): void {
    this.#unstored.set(`${identityId} ${code}`, { identityId, code, lastAt: new Date(this.clock()) });
  }

  async flush(): Promise<void> {
    const hits = [...this.#unstored.values()].map((hit) => ({ ...hit }));
    if (hits.length === 0) return;
    this.#unstored.clear();
    await sql`
      insert into limit_hits select * from ${rowsOf('limit_hits', hits)} order by identity_id, code
      on conflict (identity_id, code) do update set last_at = greatest(excluded.last_at, limit_hits.last_at)
    `.execute(this.db);
  }

  /** The latest first. */
  async recent(codes: readonly string[], limit: number): Promise<LimitHit[]> {
    await this.flush();
    const { rows } = await sql<LimitHit>`
      select * from limit_hits where code = any(${codes}) and last_at > ${new Date(this.clock() - REMEMBERED_MS)}
      order by last_at desc limit ${limit}
    `.execute(this.db);
    return rows;
  }

  async forget(identityId: string): Promise<void> {
    await this.flush();
    await sql`delete from limit_hits where identity_id = ${identityId}`.execute(this.db);
  }
}
