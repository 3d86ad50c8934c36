import { type Kysely, sql } from 'kysely';

// The last four columns of second_factors change with each code that is tried, and are not held in memory.
const SCHEMA = `
create table second_factors (
  id text collate "C" primary key references identities on delete cascade deferrable initially deferred,
  version text collate "C" not null,
  sealed text,
  created_at timestamptz(3) not null,
  last_step integer not null,
  failures integer not null default 0,
  failed_with text,
  paused_until timestamptz(3)
);

alter table logins
  add column by_password boolean not null default true,
  add column second_factor_id text,
  add column must_enroll_second_factor boolean not null default false;

update logins set by_password = false where identity_id in (
  select identities.id from identities join sources on sources.id = identities.source
  where sources.settings ->> 'type' = 'oidc'
);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
