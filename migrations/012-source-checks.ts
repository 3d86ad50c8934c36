import { type Kysely, sql } from 'kysely';

const SCHEMA = `
alter table sources add column groups_read_by text, add column group_faults json;

create table source_refresh_tokens (
  link_id text collate "C" primary key,
  source text collate "C" not null references sources on delete cascade deferrable initially deferred,
  audience text not null,
  sealed text not null,
  tried_at timestamptz not null
);
create index source_refresh_tokens_source on source_refresh_tokens (source);

create table provider_sessions (
  login_id text collate "C" primary key references logins on delete cascade deferrable initially deferred,
  source text collate "C" not null,
  sid text,
  issued_at timestamptz not null
);
create index provider_sessions_sid on provider_sessions (source, sid);
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
