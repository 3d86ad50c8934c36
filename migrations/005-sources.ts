import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table sources (
  id text collate "C" primary key,
  version text not null,
  realm text not null,
  settings json not null,
  sealed text,
  obtained_by text[] not null,
  listed_at timestamptz,
  created_at timestamptz not null,
  updated_at timestamptz not null
);

create table source_links (
  id text collate "C" primary key,
  source text collate "C" not null,
  realm text not null,
  external_id text not null,
  name text not null,
  identity_id text collate "C" references identities deferrable initially deferred,
  rejected boolean not null,
  attribute_origins json not null,
  groups json,
  as_of timestamptz not null
);
create index source_links_identity on source_links (identity_id);

create table source_syncs (
  source text collate "C" primary key references sources on delete cascade deferrable initially deferred,
  runner text,
  leased_until timestamptz,
  progress json,
  last_attempt_at timestamptz,
  last_success_at timestamptz,
  error text,
  counts json
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
