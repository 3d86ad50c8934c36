import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table passwords (
  id text collate "C" primary key references identities deferrable initially deferred,
  version text not null,
  hash text,
  obtained_by text[] not null,
  must_change boolean not null,
  dev_only boolean not null
);

create table logins (
  id text collate "C" primary key,
  identity_id text collate "C" not null references identities deferrable initially deferred,
  obtained_by text[] not null,
  must_change_password boolean not null,
  in_browser boolean not null,
  refreshes integer not null,
  refreshed_at timestamptz,
  serial text collate "C",
  created_at timestamptz not null,
  expires_at timestamptz not null,
  keep_until timestamptz not null
);
create index logins_identity on logins (identity_id);

create table token_keys (
  id text collate "C" primary key,
  public_key json not null,
  sealed text,
  created_at timestamptz not null,
  trusted_until timestamptz
);

create table unfinished_logins (
  id text collate "C" primary key,
  sealed text not null,
  interval_seconds integer not null,
  next_poll_at timestamptz not null,
  expires_at timestamptz not null
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
