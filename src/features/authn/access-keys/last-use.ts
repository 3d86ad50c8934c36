import { sql } from 'kysely';
import type { Db } from '../../../core/db/tables.js';
import type { Core } from '../../../core/plugin/core.js';

export interface Use {
  readonly id: string;
  readonly usedAt: Date;
  readonly address: string | null;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    accessKeyUses: Use;
  }
}

const ROWS_PER_STATEMENT = 5000;

/** When each key was last used. A request only notes it in memory; it is stored in batches, off the revision lock. */
export class LastUses {
  readonly #unstored = new Map<string, Use>();

  constructor(private readonly db: Db) {}

  note(id: string, now: number, address: string | null): void {
    this.#unstored.set(id, { id, usedAt: new Date(now), address });
  }

  /** The later of what is stored and what this node has seen since. */
  async read(ids: readonly string[]): Promise<Map<string, Use>> {
    const noted = ids.flatMap((id) => this.#unstored.get(id) ?? []);
    const stored = await this.db
      .selectFrom('accessKeyUses')
      .selectAll()
      .where(sql<boolean>`id = any(${ids})`)
      .execute();
    const uses = [...stored, ...noted].sort((a, b) => a.usedAt.getTime() - b.usedAt.getTime());
    return new Map(uses.map((use) => [use.id, use]));
  }

  async flush(): Promise<void> {
    // In one order on every node, so that two flushes cannot deadlock.
    const uses = [...this.#unstored.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
    for (let start = 0; start < uses.length; start += ROWS_PER_STATEMENT) {
      const batch = uses.slice(start, start + ROWS_PER_STATEMENT);
      await this.db
        .insertInto('accessKeyUses')
        .values(batch)
        .onConflict((conflict) =>
          conflict
            .column('id')
            .doUpdateSet(({ ref }) => ({ usedAt: ref('excluded.usedAt'), address: ref('excluded.address') }))
            .whereRef('excluded.usedAt', '>', 'accessKeyUses.usedAt'),
        )
        .execute();
      for (const use of batch) if (this.#unstored.get(use.id) === use) this.#unstored.delete(use.id);
    }
  }

  async dropThoseOfDeletedKeys(): Promise<void> {
    await sql`delete from access_key_uses u where not exists (select from access_keys where id = u.id)`.execute(
      this.db,
    );
  }
}

const byNode = new WeakMap<Core, LastUses>();

/** A node has one, which the API and /sts share. */
export function lastUsesOf(core: Core): LastUses {
  const uses = byNode.get(core) ?? new LastUses(core.db);
  byNode.set(core, uses);
  return uses;
}
