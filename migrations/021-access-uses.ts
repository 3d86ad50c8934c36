import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table access_uses (
  identity_id text collate "C" not null,
  rule_id text collate "C" not null,
  volume_group_id text collate "C" not null,
  permission text not null,
  used_at timestamptz not null,
  primary key (identity_id, rule_id, volume_group_id, permission)
);
create index access_uses_rule on access_uses (rule_id);

create table access_use_start (
  only_row boolean primary key default true check (only_row),
  started_at timestamptz not null
);

select fence_table('access_uses'), fence_table('access_use_start');
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
