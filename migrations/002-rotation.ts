import { type Kysely, sql } from 'kysely';

const SCHEMA = `
alter table authorities
  drop constraint authorities_kind_check,
  drop constraint authorities_state_check,
  add check (kind in ('root', 'external', 'intermediate')),
  add check (state in ('pending', 'active', 'retired', 'revoked')),
  add activates_at timestamptz,
  add revocation_reason text,
  add cross_signed json;

create table authority_requests (
  id text collate "C" primary key,
  fingerprint text not null unique,
  sealed text not null,
  created_at timestamptz not null
);

drop table crl_numbers;
create table crls (
  authority_id text collate "C" primary key,
  tag text not null,
  number numeric,
  this_update timestamptz not null,
  next_update timestamptz not null,
  revision bigint,
  stale_at timestamptz,
  listed text[] not null,
  der bytea not null
);
-- Random serials hardly compress, and trying takes longer than building the CRL.
alter table crls alter der set storage external;

alter table certificates add dns_names text[] not null default '{}';
create index certificates_servers on certificates (not_after) where usage = 'server';

create table node_names (
  id text collate "C" primary key,
  created_at timestamptz not null
);

create table master_key_files (
  host text not null,
  file text not null,
  master_key_id text not null,
  seen_at timestamptz not null,
  primary key (host, file)
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
