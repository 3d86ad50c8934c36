import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table catalogs (
  id text collate "C" primary key,
  sealed_url text not null,
  created_at timestamptz not null,
  updated_at timestamptz not null
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
