import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table data_key_state (
  id text collate "C" primary key check (id = 'data'),
  key_id text not null,
  previous_key_id text,
  wrapped text
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
