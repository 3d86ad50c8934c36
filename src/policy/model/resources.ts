import type { Entities } from './entities.js';
import type { GrantRecord, VolumeRecord } from './records.js';

// How policy documents name things. A name is always given as it is stored.

interface ById<R> {
  get(id: string): R | undefined;
}

/** Where the names of things are looked up: the entities as they are, or as a change would leave them. */
export interface Names {
  readonly identities: ById<{ readonly name: string }>;
  readonly groups: ById<{ readonly name: string }>;
  readonly volumeGroups: ById<{ readonly name: string }>;
  readonly volumes: ById<VolumeRecord>;
}

export const ANY_RESOURCE = '*';

/** The part up to the first colon, with the colon. Empty for `*`. */
export const typeOf = (resource: string): string => resource.slice(0, resource.indexOf(':') + 1);

export const resourceOfIdentity = ({ name }: { readonly name: string }): string => `identity:${name}`;
export const resourceOfGroup = ({ name }: { readonly name: string }): string => `group:${name}`;

export function identityResource(entities: Entities, name: string): string {
  return `identity:${entities.identityNamed(name)?.name ?? name}`;
}

export function groupResource(entities: Entities, name: string): string {
  return `group:${entities.groupNamed(name)?.name ?? name}`;
}

export function policyResource(entities: Entities, name: string): string {
  return `policy:${entities.policyNamed(name)?.name ?? name}`;
}

export function volumeGroupResource(name: string): string {
  return `volumegroup:${name}`;
}

export function volumePath(volumeGroup: string, volume: string): string {
  return `volume:${volumeGroup}/${volume}`;
}

export function volumeResource(entities: Names, volume: VolumeRecord): string {
  return volumePath(entities.volumeGroups.get(volume.volumeGroupId)?.name ?? '', volume.name);
}

/** A volume that does not exist lies in no group. */
export function resourceOfVolumeNamed(entities: Entities, name: string): string {
  const volume = entities.volumes.find('name', name);
  return volume ? volumeResource(entities, volume) : volumePath('', name);
}

/** An action on a grant is one on what it opens. */
export function grantTargetResource(entities: Names, { scope, targetId }: GrantRecord): string {
  if (targetId === null) return ANY_RESOURCE;
  if (scope === 'volumegroup') return volumeGroupResource(entities.volumeGroups.get(targetId)?.name ?? '');
  const volume = entities.volumes.get(targetId);
  return volume ? volumeResource(entities, volume) : volumePath('', '');
}

export function grantSubjectResource(entities: Names, { subjectType, subjectId }: GrantRecord): string {
  const subjects = subjectType === 'group' ? entities.groups : entities.identities;
  return `${subjectType}:${subjects.get(subjectId)?.name ?? ''}`;
}
