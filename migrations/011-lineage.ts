import { type Kysely, sql } from 'kysely';

// lineage has no foreign keys: a row outlives its credential, so that a chain can be followed through a link that ended.
const SCHEMA = `
create table lineage (
  id text collate "C" primary key,
  kind text not null,
  identity_id text collate "C" not null,
  maker_id text collate "C",
  parent_id text collate "C",
  second_parent_id text collate "C",
  obtained_by text[] not null,
  approved_temporarily boolean not null default false,
  created_at timestamptz(3) not null,
  assumed_until timestamptz(3)
);

create table compromised_keys (
  id text collate "C" primary key,
  serial text not null,
  unfinished boolean not null,
  created_at timestamptz not null
);

create table reenrollments (
  id text collate "C" primary key,
  identity_id text collate "C" not null references identities on delete cascade deferrable initially deferred,
  fingerprint text not null,
  spki bytea not null,
  address text,
  network text not null,
  created_at timestamptz(3) not null,
  unique (identity_id, fingerprint)
);

create table assignments (
  kind text not null check (kind in ('grant', 'membership', 'role', 'policy')),
  subject_id text collate "C" not null,
  object_id text collate "C" not null,
  giver_id text collate "C" not null,
  given_at timestamptz(3) not null,
  primary key (subject_id, kind, object_id, giver_id)
);
create index assignments_giver on assignments (giver_id, subject_id);

create table limit_hits (
  identity_id text collate "C" not null,
  code text not null,
  last_at timestamptz(3) not null,
  primary key (identity_id, code)
);

alter table access_key_uses rename to credential_uses;
alter table certificates add column cleared boolean not null default false;
create index certificates_key on certificates (fingerprint);
alter table passwords alter column version type text collate "C";
create index passwords_version on passwords (version);
alter table enrollment_tokens add column identity_id text collate "C";
create index enrollment_tokens_maker on enrollment_tokens (maker_id);
alter table enrollments add column sponsorship_id text collate "C" unique;
`;

// Nobody recorded what obtained the credentials that are stored already. Each gets the span of time in which it was made,
// from created_at to assumed_until, so that a remedy can assume the worst. The audit log narrows that span where it
// still has the record. Its details are read as text, since not every string in them is one that PostgreSQL's JSON takes.
// A password's record also stands for the person's earlier passwords, since a thief may have changed the one they guessed.
const EARLIER_CREDENTIALS = `
insert into lineage (id, kind, identity_id, parent_id, obtained_by, created_at, assumed_until)
select c.id, 'certificate', c.identity_id, e.token_id, c.obtained_by,
  coalesce(issued.time, c.not_before + interval '60 seconds'), coalesce(issued.time, c.not_before + interval '61 seconds')
from certificates c
left join enrollments e on e.serial = c.id
left join (
  select substring(details from '^\\{"serial":"(\\w+)"') as serial, min(time) as time
  from audit_records where action = 'iam:IssueCertificate' and outcome = 'success' group by 1
) issued on issued.serial = c.id;

insert into lineage (id, kind, identity_id, obtained_by, created_at, assumed_until)
select p.version, 'password', p.id, p.obtained_by, i.created_at, coalesce(chosen.time, now())
from passwords p join identities i using (id), lateral (
  select max(time) as time from audit_records
  where target = 'identity:' || i.name collate "default" and outcome = 'success'
    and action in ('iam:SetPassword', 'self:ChangePassword')
) chosen;

insert into lineage (id, kind, identity_id, parent_id, obtained_by, created_at, assumed_until)
select l.id, 'login', l.identity_id, case when p.hash is not null then p.version end, l.obtained_by, l.created_at, l.created_at
from logins l left join passwords p on p.id = l.identity_id;

insert into lineage (id, kind, identity_id, obtained_by, created_at, assumed_until)
select id, 'accessKey', identity_id, obtained_by, created_at, created_at from access_keys
union all select id, 'stsSession', identity_id, obtained_by, created_at, created_at from sts_sessions
union all select id, 'acmeBinding', identity_id, obtained_by, created_at, created_at from acme_bindings
union all select id, 'enrollmentToken', maker_id, obtained_by, created_at, created_at from enrollment_tokens;

update lineage set obtained_by = array[approval.actor_id]
from enrollments e join (
  select substring(details from '"identityId":"([\\w-]+)"') as identity_id, actor_id
  from audit_records where action = 'iam:ApproveIdentity' and outcome = 'success' and actor_id is not null
) approval on approval.identity_id = e.identity_id
where lineage.identity_id = e.identity_id and lineage.obtained_by = '{}';

insert into compromised_keys (id, serial, unfinished, created_at)
select fingerprint, min(id), exists (
  select from certificates other
  where other.fingerprint = revoked.fingerprint and other.revoked_at is null and other.not_after > now()
), min(revoked_at)
from certificates revoked where revocation_reason = 'keyCompromise' group by fingerprint;
`;

// A remedy finds descendants by the identities that had a hand in them, and an approver's was not passed on. So each
// credential also gets those who had a hand in an earlier credential of its own obtainers.
const INHERITED_HANDS = `
with recursive direct as (
  select id, identity_id, hand, created_at, assumed_until from lineage, unnest(obtained_by) hand
), behind as (
  select identity_id, hand, min(created_at) as since from direct
  where identity_id in (select hand from direct) group by identity_id, hand
), hands as (
  select id, hand, assumed_until from direct
  union
  select hands.id, behind.hand, hands.assumed_until
  from hands join behind on behind.identity_id = hands.hand and behind.since <= hands.assumed_until
), inherited as (
  select id, array_agg(hand order by hand) as hands from hands join lineage using (id)
  where hand <> identity_id and hand <> all(obtained_by) group by id
)
update lineage set obtained_by = obtained_by || inherited.hands from inherited where inherited.id = lineage.id;
`;

const EARLIER_ASSIGNMENTS = `
create temporary table given on commit drop as
select seq, action, target, details, actor_id, time from audit_records
where outcome = 'success' and actor_id is not null
  and action in ('iam:CreateAccessPolicy', 'iam:AddGroupMember', 'iam:CreateIdentity', 'iam:UpdateIdentity');

insert into assignments
select 'grant', g.subject_id, g.id, given.actor_id, given.time
from access_policies g join given on given.target = 'accesspolicy:' || g.id;

insert into assignments
select distinct on (i.id, g.id) 'membership', i.id, g.id, given.actor_id, given.time
from given
join groups g on given.target = 'group:' || g.name
join identities i on i.name = substring(given.details from '^\\{"identity":"([^"]*)"')
where given.action = 'iam:AddGroupMember' and g.id = any(i.group_ids) and not g.id = any(i.source_group_ids)
order by i.id, g.id, given.seq desc;

insert into assignments
select distinct on (i.id) 'role', i.id, i.role, given.actor_id, given.time
from identities i join given on given.target = 'identity:' || i.name
where i.role <> 'member' and given.time >= i.created_at and strpos(given.details, '"role":' || to_json(i.role)) > 0
order by i.id, given.seq desc;
`;

const INDEXES = `
create index lineage_identity on lineage (identity_id);
create index lineage_obtained_by on lineage using gin (obtained_by);
create index lineage_age on lineage (created_at, id);
create index lineage_parent on lineage (parent_id) where parent_id is not null;
create index lineage_second_parent on lineage (second_parent_id) where second_parent_id is not null;
`;

export async function up(db: Kysely<unknown>): Promise<void> {
  for (const step of [SCHEMA, EARLIER_CREDENTIALS, INHERITED_HANDS, EARLIER_ASSIGNMENTS, INDEXES])
    await sql.raw(step).execute(db);
}
