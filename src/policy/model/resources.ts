import type { Entities } from './entities.js';
import type { VolumeRecord } from './records.js';

// How policy documents name things. Resources match with regard to case, so a name is always given as it is stored.

export const ANY_RESOURCE = '*';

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

export function volumeResource(entities: Entities, volume: VolumeRecord): string {
  return volumePath(entities.volumeGroups.get(volume.volumeGroupId)?.name ?? '', volume.name);
}
