import { type Kysely, sql } from 'kysely';

const SCHEMA = `
alter table volume_groups add column required_approvals integer not null default 1;
alter table access_policies add column request_id text;

create table access_requests (
  id text collate "C" primary key,
  identity_id text collate "C" not null,
  asker_ids text[] not null,
  scope text not null,
  target text,
  permissions text[] not null,
  ttl_seconds integer not null,
  reason text not null,
  state text not null,
  required_approvals integer not null,
  approvals jsonb not null,
  created_at timestamptz(3) not null,
  decided_at timestamptz(3),
  decided_by text,
  decision_reason text,
  access_policy_id text
);
create index access_requests_order on access_requests (created_at, id);
create index access_requests_identity on access_requests (identity_id, created_at);
create index access_requests_pending on access_requests (created_at) where state = 'PENDING';
select fence_table('access_requests');
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
