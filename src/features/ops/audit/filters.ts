import { type SqlBool, sql } from 'kysely';
import type { AuditRecord, auditEndpoints } from '../../../api/audit.js';
import type { QueryOf } from '../../../api/endpoint.js';
import type { Selection } from '../../../core/audit/list.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import type { Entities } from '../../../policy/model/entities.js';
import { groupResource, identityResource, resourceOfVolumeNamed } from '../../../policy/model/resources.js';

// These read what every record has always held, so they find old records too. The database only narrows the search: it
// treats details as text, because those of a record that was tampered with need not be JSON.

const ON_GRANTS = [
  'iam:CreateAccessPolicy',
  'iam:UpdateAccessPolicy',
  'iam:DeleteAccessPolicy',
  'self:RequestAccess',
  'self:CancelAccessRequest',
  'iam:ApproveAccessRequest',
  'iam:RejectAccessRequest',
];
const ON_SUBJECTS = [
  ...ON_GRANTS,
  'iam:AddGroupMember',
  'iam:RemoveGroupMember',
  'iam:DeleteGroup',
  'iam:AttachPolicy',
  'iam:DetachPolicy',
  'iam:CreateIdentity',
  'iam:UpdateIdentity',
];

const nameIn = (resource: string) => resource.slice(resource.indexOf(':') + 1);
const mentions = (name: string) => sql`strpos(details, ${JSON.stringify(name)}) > 0`;
const succeeded = (actions: readonly string[]) => sql`outcome = 'success' and action = any(${actions})`;

/** The identities and groups that a record names: its target, a grant's subject, and both ends of a membership. */
export function partiesTo({ target, details }: AuditRecord): string[] {
  const { identity, group, joined, left } = { ...details, ...Object(details.subject) };
  const named = (type: string, ...names: unknown[]) =>
    names.flat().flatMap((name) => (typeof name === 'string' ? `${type}:${name}` : []));
  return [target, ...named('identity', identity), ...named('group', group, joined, left)];
}

function bySubject(entities: Entities, subject: string): Selection {
  const [, type, name = subject] = /^(identity|group):(.+)$/s.exec(subject) ?? [];
  const wanted = [
    ...(type === 'group' ? [] : [identityResource(entities, name)]),
    ...(type === 'identity' ? [] : [groupResource(entities, name)]),
  ];
  const mentioned = sql.join(wanted.map(nameIn).map(mentions), sql` or `);
  return {
    where: sql<SqlBool>`(${succeeded(ON_SUBJECTS)} and (target = any(${wanted}) or ${mentioned}))`,
    matches: (record) => partiesTo(record).some((party) => wanted.includes(party)),
  };
}

const isGrantOn = ({ action, details }: AuditRecord, scope: string, target: string | null | undefined) =>
  ON_GRANTS.includes(action) && details.scope === scope && details.target === target;

/** What was done to a volume, and the grants that reach it: its own, its present group's and the system's. */
function byVolume(visibility: Visibility, name: string): Selection {
  const { entities } = visibility;
  // To a reader who is kept from the volume, its group's grants would tell where it lies.
  const seen = visibility.unbarred('audit:ListRecords')?.(resourceOfVolumeNamed(entities, name)) ?? true;
  const volume = seen ? entities.volumes.find('name', name) : undefined;
  const group = volume && entities.volumeGroups.get(volume.volumeGroupId)?.name;
  const mentioned = sql.join([name, ...(group ? [group, 'system'] : [])].map(mentions), sql` or `);
  const onVolume = sql`starts_with(target, 'volume:') and split_part(target, '/', 2) = ${name}`;
  return {
    where: sql<SqlBool>`((${onVolume}) or (${succeeded(ON_GRANTS)} and (${mentioned})))`,
    matches: (record) =>
      record.target.startsWith('volume:') ||
      isGrantOn(record, 'volume', name) ||
      (group !== undefined && (isGrantOn(record, 'volumegroup', group) || isGrantOn(record, 'system', null))),
  };
}

/** The same for a volume group and the volumes that lie in it now. */
function byVolumeGroup({ entities }: Visibility, name: string): Selection {
  const group = entities.volumeGroups.find('name', name);
  const liesInIt = (volume: unknown) =>
    !!group && entities.volumes.find('name', String(volume))?.volumeGroupId === group.id;
  const onGroup = sql`target = ${`volumegroup:${name}`} or starts_with(target, ${`volume:${name}/`})`;
  return {
    where: sql<SqlBool>`(${onGroup} or (${succeeded(ON_GRANTS)}))`,
    matches: (record) =>
      record.target.startsWith('volume') ||
      isGrantOn(record, 'volumegroup', name) ||
      (group !== undefined && isGrantOn(record, 'system', null)) ||
      (record.details.scope === 'volume' && liesInIt(record.details.target)),
  };
}

export function selectionsFor(
  visibility: Visibility,
  { subject, volume, volumeGroup }: QueryOf<typeof auditEndpoints.listAudit>,
): Selection[] {
  return [
    subject === undefined ? [] : bySubject(visibility.entities, subject),
    volume === undefined ? [] : byVolume(visibility, volume),
    volumeGroup === undefined ? [] : byVolumeGroup(visibility, volumeGroup),
  ].flat();
}
