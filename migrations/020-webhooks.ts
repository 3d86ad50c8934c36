import { type Kysely, sql } from 'kysely';

const SCHEMA = `
create table webhooks (
  id text collate "C" primary key,
  name text collate "C" not null unique,
  origin text not null,
  sealed text not null,
  events text[],
  format text not null,
  ca_certificate text,
  saved_by text not null,
  saved_at timestamptz not null,
  last_delivered_at timestamptz,
  failures integer not null default 0,
  failing_since timestamptz,
  last_error text,
  next_attempt_at timestamptz,
  dropped bigint not null default 0,
  lease_id text,
  leased_until timestamptz
);

create table webhook_deliveries (
  webhook_id text collate "C" not null references webhooks on delete cascade,
  position bigint not null,
  event_id text not null,
  type text not null,
  time timestamptz not null,
  data text not null,
  primary key (webhook_id, position)
);

create table webhook_notices (
  webhook_id text collate "C" not null references webhooks on delete cascade,
  key text collate "C" not null,
  forget_at timestamptz not null,
  primary key (webhook_id, key)
);

select fence_table('webhooks'), fence_table('webhook_deliveries'), fence_table('webhook_notices');
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
