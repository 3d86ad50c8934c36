import { type Kysely, sql } from 'kysely';

const SCHEMA = `
alter table identities add column description text;
alter table groups add column description text;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
