import { type Kysely, sql } from 'kysely';

// The volumes that were deleted earlier are known from the audit log, as far as it has not been archived.
const SCHEMA = `
create table deleted_volumes (
  name text collate "C" primary key,
  volume_group text collate "C" not null
);
create index deleted_volumes_group on deleted_volumes (volume_group);

insert into deleted_volumes (name, volume_group)
select distinct on (name) name, volume_group from (
  select seq, split_part(target, '/', 2) as name, substr(split_part(target, '/', 1), length('volume:') + 1) as volume_group
  from audit_records where action = 'storage:DeleteVolume' and outcome = 'success'
) deleted
where not exists (select from volumes where volumes.name = deleted.name collate "C")
order by name, seq desc;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql.raw(SCHEMA).execute(db);
}
