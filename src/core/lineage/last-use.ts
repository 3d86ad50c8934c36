import { sql } from 'kysely';
import type { Subject } from '../../policy/decide/volume-access.js';
import { rowsOf } from '../db/bulk.js';
import type { Db } from '../db/tables.js';

export interface Use {
  readonly id: string;
  readonly usedAt: Date;
  readonly address: string | null;
}

const ROWS_PER_STATEMENT = 5000;

/** When each credential was last used. A request only notes it in memory; it is stored in batches, off the revision lock. */
export class LastUses {
  readonly #direct = new Map<string, { at: number; address: string | null }>();
  /** A fleet's certificates all come up in checks within seconds, so these are stored less often. */
  readonly #inChecks = new Map<string, number>();

  constructor(private readonly db: Db) {}

  /** The credential was shown to certgate, or signed a request. */
  note(id: string, at: number, address: string | null): void {
    this.#direct.set(id, { at, address });
  }

  /** A storage service asked about a subject. If by a certificate, then it was shown that. Gives the subject. */
  noteCheck(subject: Subject, at: number): Subject {
    if (subject.by === 'certificate' && subject.certificate) this.#inChecks.set(subject.certificate.id, at);
    return subject;
  }

  /** The later of what is stored and what this node has seen since. */
  async read(ids: readonly string[]): Promise<Map<string, Use>> {
    const noted = ids.flatMap((id) => [this.#directUse(id) ?? [], this.#useInCheck(id) ?? []].flat());
    const { rows } = await sql<Use>`select * from credential_uses where id = any(${ids})`.execute(this.db);
    const uses = [...rows, ...noted].sort((a, b) => a.usedAt.getTime() - b.usedAt.getTime());
    return new Map(uses.map((use) => [use.id, use]));
  }

  flushDirect(): Promise<void> {
    return this.#flush(this.#direct, (id) => this.#directUse(id));
  }

  flushChecks(): Promise<void> {
    return this.#flush(this.#inChecks, (id) => this.#useInCheck(id));
  }

  #directUse(id: string): Use | undefined {
    const use = this.#direct.get(id);
    return use && { id, usedAt: new Date(use.at), address: use.address };
  }

  #useInCheck(id: string): Use | undefined {
    const at = this.#inChecks.get(id);
    return at === undefined ? undefined : { id, usedAt: new Date(at), address: null };
  }

  async #flush(unstored: Map<string, unknown>, useOf: (id: string) => Use | undefined): Promise<void> {
    const ids = [...unstored.keys()];
    for (let start = 0; start < ids.length; start += ROWS_PER_STATEMENT) {
      const uses = ids.slice(start, start + ROWS_PER_STATEMENT).flatMap((id) => useOf(id) ?? []);
      const noted = uses.map(({ id }) => [id, unstored.get(id)] as const);
      const rows = uses.map((use) => ({ ...use }));
      // In one order on every node, so that two flushes cannot deadlock.
      await sql`
        insert into credential_uses select * from ${rowsOf('credential_uses', rows)} order by id
        on conflict (id) do update set used_at = excluded.used_at, address = excluded.address
        where excluded.used_at > credential_uses.used_at
      `.execute(this.db);
      for (const [id, value] of noted) if (unstored.get(id) === value) unstored.delete(id);
    }
  }
}
