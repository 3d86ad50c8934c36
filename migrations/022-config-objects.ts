import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table config_objects (
  object_id text collate "C" not null,
  type text collate "C" not null,
  config text collate "C" not null,
  primary key (object_id, type, config)
);
create index config_objects_config on config_objects (config);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
