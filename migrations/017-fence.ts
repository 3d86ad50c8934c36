import { type Kysely, sql } from 'kysely';

// Version 0.1.0 never looks at the list of migrations once it runs. It does read revision.commit_id before every answer
// and every change, and answers 503 if it cannot. The trigger stops the little that it writes besides: its sessions are
// those that are called certgate and name no migration. The sessions of people and of other programs pass.
const FENCE = `
alter table revision rename column commit_id to head_commit_id;

create function refuse_outdated_writer() returns trigger language plpgsql as $$
declare
  known text := nullif(current_setting('certgate.migration', true), '');
begin
  if known is null then
    if current_setting('application_name') <> 'certgate' then return null; end if;
  elsif not exists (select from kysely_migration where name > known collate "C") then
    return null;
  end if;
  raise 'a newer certgate has upgraded this database; upgrade this node' using errcode = '57CG1';
end $$;

create function fence_table(target regclass) returns void language plpgsql as $$
begin
  execute format('create or replace trigger refuse_outdated_writer before insert or update or delete on %s
    for each statement execute function refuse_outdated_writer()', target);
end $$;

select fence_table(to_regclass(name)) from unnest('{
  access_keys, access_policies, acme_accounts, acme_bindings, acme_orders, acme_spent_nonces, audit_base, audit_head,
  audit_records, authorities, authority_keys, authority_requests, catalogs, certificates, change_log, credential_uses,
  crls, decision_counts, decisions, enrollment_tokens, enrollments, groups, identities, keyring, logins,
  master_key_files, node_certificates, node_names, nodes, passwords, policies, policy_versions, revision, roles,
  settings, source_links, source_syncs, sources, sts_sessions, token_keys, unfinished_logins, volume_groups, volumes
}'::text[]) name where to_regclass(name) is not null;
`;

// The first recorded time is the last sign of life. A running node renews its certificate of 30 days every 20.
const CLOCKS = `
create table recorded_time (
  only_row boolean primary key default true check (only_row),
  time timestamptz not null
);
insert into recorded_time (time) select least(now(), greatest(
  (select time from audit_records order by seq desc limit 1),
  (select max(seen_at) from nodes),
  (select max(not_after) - interval '30 days' from node_certificates)
));

alter table nodes add column clock_problem text;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  for (const step of [FENCE, CLOCKS]) await sql.raw(step).execute(db);
}
