import { type Kysely, sql } from 'kysely';

// Foreign keys are deferred because a write stores its changes table by table, in no particular order.
const SCHEMA = `
create table revision (
  only_row boolean primary key default true check (only_row),
  revision bigint not null,
  commit_id text not null
);
insert into revision (revision, commit_id) values (0, gen_random_uuid());

create table change_log (
  revision bigint primary key,
  commit_id text not null,
  changes json not null,
  created_at timestamptz not null default now()
);
insert into change_log (revision, commit_id, changes) select revision, commit_id, '[]' from revision;

create table keyring (
  master_key_id text not null,
  name text not null,
  wrapped text not null,
  primary key (master_key_id, name)
);

create table audit_records (
  seq bigint primary key,
  time timestamptz(3) not null,
  actor text not null,
  actor_id text,
  action text not null,
  target text not null,
  outcome text not null,
  address text,
  details text not null,
  mac bytea not null
);
create index audit_records_target on audit_records (target, seq);

create table audit_head (
  only_row boolean primary key default true check (only_row),
  seq bigint not null,
  link bytea not null
);
insert into audit_head (seq, link) values (0, '');

create table settings (
  id text primary key,
  read_only boolean not null
);

create table roles (
  id text collate "C" primary key,
  actions text[] not null
);

create table policies (
  id text collate "C" primary key,
  name text collate "C" not null,
  name_key text collate "C" not null unique,
  document json not null,
  version integer not null,
  built_in boolean not null,
  created_at timestamptz not null,
  updated_at timestamptz not null
);

create table groups (
  id text collate "C" primary key,
  name text collate "C" not null,
  name_key text collate "C" not null unique,
  policy_ids text[] not null,
  built_in boolean not null,
  created_at timestamptz not null
);

create table identities (
  id text collate "C" primary key,
  name text collate "C" not null,
  name_key text collate "C" not null,
  kind text not null check (kind in ('user', 'machine', 'service')),
  source text not null,
  state text not null check (state in ('PENDING_APPROVAL', 'ACTIVE', 'SUSPENDED', 'REVOKED')),
  holds text[] not null,
  state_reason text,
  state_changed_at timestamptz not null,
  vouched_until timestamptz,
  role text not null,
  role_set_by_hand boolean not null,
  group_ids text[] not null,
  source_group_ids text[] not null,
  policy_ids text[] not null,
  attributes json not null,
  dns_names text[] not null,
  fingerprint text,
  enrolled_from text,
  sponsor text,
  superseded boolean not null check (state = 'REVOKED' or not superseded),
  created_at timestamptz not null
);
create unique index identities_name on identities (name_key) where not superseded;
create index identities_inactive on identities (state, name_key) where state <> 'ACTIVE';
create index identities_groups on identities using gin (group_ids);

create table volume_groups (
  id text collate "C" primary key,
  name text collate "C" not null unique,
  labels json not null,
  created_at timestamptz not null
);

create table volumes (
  id text collate "C" primary key,
  name text collate "C" not null unique,
  volume_group_id text collate "C" not null references volume_groups deferrable initially deferred,
  labels json not null,
  created_at timestamptz not null
);
create index volumes_group on volumes (volume_group_id, name);

create table access_policies (
  id text collate "C" primary key,
  name text,
  subject_type text not null check (subject_type in ('identity', 'group')),
  subject_id text collate "C" not null,
  scope text not null check (scope in ('system', 'volumegroup', 'volume')),
  target_id text collate "C" check ((target_id is null) = (scope = 'system')),
  permissions text[] not null,
  expires_at timestamptz,
  created_at timestamptz not null
);
create index access_policies_subject on access_policies (subject_id);
create index access_policies_target on access_policies (target_id);
create index access_policies_age on access_policies (created_at, id);

create table authorities (
  id text collate "C" primary key,
  kind text not null check (kind in ('root', 'intermediate')),
  state text not null check (state in ('active', 'retired', 'revoked')),
  parent_id text collate "C" references authorities deferrable initially deferred,
  certificate text not null,
  not_after timestamptz not null,
  revoked_at timestamptz,
  created_at timestamptz not null
);

create table authority_keys (
  id text collate "C" primary key,
  sealed text not null
);

create table crl_numbers (
  authority_id text collate "C" primary key,
  number bigint not null
);

create table certificates (
  id text collate "C" primary key,
  hash text not null,
  identity_id text collate "C" not null references identities deferrable initially deferred,
  authority_id text collate "C" not null,
  usage text not null check (usage in ('client', 'server')),
  obtained_by text[] not null,
  renewable boolean not null,
  not_before timestamptz not null,
  not_after timestamptz not null,
  revoked_at timestamptz,
  revocation_reason text,
  fingerprint text not null,
  der bytea not null
);
create index certificates_identity on certificates (identity_id);
create index certificates_end on certificates (not_after, id);

create table node_certificates (
  serial text collate "C" primary key,
  authority_id text collate "C" not null,
  hostnames text[] not null,
  not_after timestamptz not null,
  der bytea not null
);

create table enrollment_tokens (
  id text collate "C" primary key,
  secret_hash text not null unique,
  name_pattern text not null,
  kind text not null,
  group_ids text[] not null,
  max_uses integer not null,
  uses integer not null check (uses <= max_uses),
  expires_at timestamptz not null,
  maker_id text collate "C" not null references identities deferrable initially deferred,
  maker_address text,
  obtained_by text[] not null,
  created_at timestamptz not null
);

create table enrollments (
  id text collate "C" primary key,
  identity_id text collate "C" not null unique references identities on delete cascade deferrable initially deferred,
  spki bytea not null,
  token_id text collate "C",
  serial text collate "C"
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
