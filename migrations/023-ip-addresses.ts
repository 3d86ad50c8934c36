import { type Kysely, sql } from 'kysely';

// Only names were recorded for nodes, so their addresses are taken from their certificates.
const SCHEMA = `
alter table identities add column ip_addresses text[] not null default '{}';
alter table certificates add column ip_addresses text[] not null default '{}';
insert into node_names (id, created_at)
  select distinct name, now() from node_certificates, unnest(hostnames) name where name ~ '^[0-9.]+$|:'
  on conflict do nothing;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
