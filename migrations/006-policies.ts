import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table policy_versions (
  policy_id text collate "C" not null,
  version integer not null,
  document json not null,
  restored_from integer,
  created_by text not null,
  created_at timestamptz not null,
  primary key (policy_id, version)
);
insert into policy_versions (policy_id, version, document, created_by, created_at)
  select id, version, document, 'set-up', updated_at from policies;
alter table policy_versions
  add foreign key (policy_id) references policies on delete cascade deferrable initially deferred;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
