import { sql } from 'kysely';
import type { Db } from '../db/tables.js';

/** The names of the migrations that the database has had, whoever's they are. */
export async function appliedMigrations(db: Db): Promise<string[]> {
  const kept = await sql`select where to_regclass('kysely_migration') is not null`.execute(db);
  if (kept.rows.length === 0) return [];
  return (await sql<{ name: string }>`select name from kysely_migration`.execute(db)).rows.map(({ name }) => name);
}
