import { type Kysely, sql } from 'kysely';

const SCHEMA = `
alter table acme_orders add column replaces text;
create index acme_orders_replaces on acme_orders (replaces) where replaces is not null;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
