import { type Kysely, sql } from 'kysely';

// access_key_uses has no foreign key: noting a use would then lock the key's row, and could delay its deletion.
const SCHEMA = `
create table access_keys (
  id text collate "C" primary key,
  identity_id text collate "C" not null references identities deferrable initially deferred,
  sealed_secret text not null,
  token_hash text not null unique,
  description text not null,
  disabled boolean not null,
  obtained_by text[] not null,
  renewable boolean not null,
  expires_at timestamptz,
  created_at timestamptz not null
);
create index access_keys_identity on access_keys (identity_id);
create index access_keys_age on access_keys (created_at, id);

create table access_key_uses (
  id text collate "C" primary key,
  used_at timestamptz not null,
  address text
);

create table sts_sessions (
  id text collate "C" primary key,
  identity_id text collate "C" not null references identities deferrable initially deferred,
  holder_id text collate "C" not null references identities deferrable initially deferred,
  sealed_secret text not null,
  token_hash text not null unique,
  name text not null,
  policy text,
  bearer boolean not null,
  origin json not null,
  obtained_by text[] not null,
  renewable boolean not null,
  expires_at timestamptz not null,
  created_at timestamptz not null
);
create index sts_sessions_identity on sts_sessions (identity_id);
create index sts_sessions_holder on sts_sessions (holder_id);
create index sts_sessions_age on sts_sessions (created_at, id);
create index sts_sessions_end on sts_sessions (expires_at);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
