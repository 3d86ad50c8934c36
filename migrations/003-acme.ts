import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table acme_bindings (
  id text collate "C" primary key,
  identity_id text collate "C" not null references identities on delete cascade deferrable initially deferred,
  usage text not null check (usage in ('client', 'server')),
  sealed_key text,
  obtained_by text[] not null,
  maker_id text collate "C" not null,
  expires_at timestamptz(3) not null,
  created_at timestamptz(3) not null
);
create index acme_bindings_identity on acme_bindings (identity_id);
create index acme_bindings_age on acme_bindings (created_at, id);

create table acme_accounts (
  id text collate "C" primary key references acme_bindings on delete cascade,
  fingerprint text collate "C" not null unique,
  spki bytea not null,
  contact text[] not null,
  status text not null check (status in ('valid', 'deactivated')),
  created_at timestamptz(3) not null
);

create table acme_orders (
  id text collate "C" primary key,
  account_id text collate "C" not null references acme_accounts on delete cascade,
  names text[] not null,
  deactivated_names text[] not null,
  not_after timestamptz(3),
  serial text collate "C",
  expires_at timestamptz(3) not null
);
create index acme_orders_account on acme_orders (account_id, id);

create table acme_spent_nonces (
  nonce text collate "C" primary key,
  expires_at timestamptz(3) not null
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
