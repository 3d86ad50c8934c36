import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table nodes (
  id text collate "C" primary key,
  host text not null,
  pid integer not null,
  url text not null,
  version text not null,
  revision text not null,
  started_at timestamptz not null,
  seen_at timestamptz not null
);

create table audit_base (
  only_row boolean primary key default true check (only_row),
  seq bigint not null,
  mac bytea not null,
  seal bytea not null
);

create index audit_records_time on audit_records using brin (time);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
