import { type Kysely, sql } from 'kysely';

// A restore leaves a row without an identity, for the guards that its backup cannot know of.
const SCHEMA = `
create table guards (
  id text collate "C" primary key,
  identity_id text collate "C",
  instance text not null,
  host text not null,
  lease_ms integer not null,
  since bigint not null,
  registered_at timestamptz not null,
  reported bigint not null default 0,
  seen_at timestamptz not null default now()
);

create table guard_delays (
  identity_id text collate "C" primary key,
  host text not null,
  last_at timestamptz not null
);

select fence_table('guards'), fence_table('guard_delays');
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
