import { sql } from 'kysely';
import { rowsOf } from '../../../core/db/bulk.js';
import type { Db } from '../../../core/db/tables.js';
import type { Core, Decided } from '../../../core/plugin/core.js';
import { forEachInSlices } from '../../../core/writes/time-slices.js';
import { PERMISSION_OF } from '../../../policy/decide/data-access.js';
import { type Path, pathsTo } from '../../../policy/decide/paths.js';
import { UseNotes, type VolumeUse } from '../../../policy/decide/use-notes.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Permission } from '../../../policy/model/records.js';

export interface StoredUse {
  identityId: string;
  /** The id of a grant or of a policy document, or ANY_RULE. */
  ruleId: string;
  /** Or ITS_VOLUME. */
  volumeGroupId: string;
  permission: Permission;
  usedAt: Date;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    accessUses: StoredUse;
    accessUseStart: { startedAt: Date };
  }
}

/** Stands for the rule in the identity's own last use, which outlives its grants. */
export const ANY_RULE = '';
/** Stands for the volume group in a use of a grant on one volume, which may move to another group. */
export const ITS_VOLUME = '';

export const STORE_EVERY_MS = 300_000;
/** With this many pairs noted, they are stored without waiting for their time. */
const MANY_NOTES = 100_000;
const USES_PER_STATEMENT = 1000;

/** Whether the path allows the request, or might with the request's context, which is not kept. */
export const mayAllow = ({ effect, outcome, variesByRequest }: Path): boolean =>
  effect === 'allow' && (outcome === 'applies' || variesByRequest);

/** A use counts for every rule that covers it. Which of them decided is an accident of their order. */
function creditsFor(entities: Entities, use: VolumeUse): StoredUse[] {
  const { permission, at } = use;
  const identity = entities.identityNamed(use.identity);
  const volume = entities.volumes.find('name', use.volume);
  if (!identity || !volume) return [];
  const credit = (ruleId: string, volumeGroupId = volume.volumeGroupId): StoredUse => ({
    identityId: identity.id,
    ruleId,
    volumeGroupId,
    permission,
    usedAt: new Date(at),
  });
  const rules = pathsTo(entities, { identity, volume, permission, now: at })
    .filter(mayAllow)
    .flatMap(({ rule, grant }) => {
      const record = grant ?? entities.policyNamed(rule.id ?? '');
      if (!record || record.createdAt > at) return [];
      return grant?.scope === 'volume' ? credit(record.id, ITS_VOLUME) : credit(record.id);
    });
  return [credit(ANY_RULE), ...rules];
}

/** Gathers the last use of access. A check only leaves a note in memory; the rest is done later, in slices. */
export class UseRecorder {
  readonly notes = new UseNotes();
  #storing: Promise<unknown> = Promise.resolve();
  #storedAt = performance.now();
  #startedAt: Date | undefined;

  constructor(private readonly core: Core) {}

  noteDecision({ decision, action, subject, resource, time }: Decided): void {
    const permission = decision.allowed && PERMISSION_OF.get(action);
    if (permission) this.notes.note(subject, resource, permission, time);
  }

  /** When the first node that records use began to serve. */
  async startedAt(): Promise<Date> {
    if (this.#startedAt) return this.#startedAt;
    const { db, clock } = this.core;
    await sql`insert into access_use_start (started_at) values (${new Date(clock())}) on conflict do nothing`.execute(
      db,
    );
    const { startedAt } = await db.selectFrom('accessUseStart').select('startedAt').executeTakeFirstOrThrow();
    this.#startedAt = startedAt;
    return startedAt;
  }

  async storeIfDue(): Promise<void> {
    await this.startedAt();
    if (this.notes.size >= MANY_NOTES || performance.now() - this.#storedAt >= STORE_EVERY_MS) await this.store();
  }

  store(): Promise<void> {
    const done = this.#storing.then(async () => {
      const began = performance.now();
      await this.notes.drain(USES_PER_STATEMENT, (uses) => this.#storeBatch(uses));
      this.#storedAt = began;
    });
    this.#storing = done.catch(() => {});
    return done;
  }

  async #storeBatch(uses: VolumeUse[]): Promise<void> {
    const { db, replica } = this.core;
    const credits: StoredUse[] = [];
    await forEachInSlices('last use', uses, (use) => credits.push(...creditsFor(replica.entities, use)));
    const rows = credits.map((credit) => ({ ...credit }));
    if (rows.length === 0) return;
    // In one order on every node, so that two of them cannot deadlock.
    await sql`
      insert into access_uses
      select identity_id, rule_id, volume_group_id, permission, max(used_at) from ${rowsOf('access_uses', rows)}
      group by 1, 2, 3, 4 order by 1, 2, 3, 4
      on conflict (identity_id, rule_id, volume_group_id, permission) do update set used_at = excluded.used_at
      where excluded.used_at > access_uses.used_at
    `.execute(db);
  }
}

export function usesBy(db: Db, identityIds: readonly string[]): Promise<StoredUse[]> {
  return db.selectFrom('accessUses').selectAll().where(sql<boolean>`identity_id = any(${identityIds})`).execute();
}

export type RuleUse = Pick<StoredUse, 'ruleId' | 'volumeGroupId' | 'usedAt'>;

/** The last use of each rule by anyone but the hidden identities, in each volume group. */
export async function usesOf(db: Db, ruleIds: readonly string[], hiddenIds: readonly string[]): Promise<RuleUse[]> {
  const { rows } = await sql<RuleUse>`
    select rule_id, volume_group_id, max(used_at) as used_at from access_uses
    where rule_id = any(${ruleIds}) and identity_id <> all(${hiddenIds}::text[]) group by 1, 2
  `.execute(db);
  return rows;
}

export async function forgetUsesOfDeleted(db: Db): Promise<void> {
  await sql`
    delete from access_uses where rule_id <> ${ANY_RULE}
      and not exists (select from access_policies where id = rule_id)
      and not exists (select from policies where id = rule_id)
  `.execute(db);
}
