import type { Directory } from './entities.js';
import type { VolumeRecord } from './records.js';

// How policy documents name things. Resources match with regard to case, so a name is always given as it is stored.

export const ANY_RESOURCE = '*';

export function identityResource(directory: Directory, name: string): string {
  return `identity:${directory.identityNamed(name)?.name ?? name}`;
}

export function groupResource(directory: Directory, name: string): string {
  return `group:${directory.groupNamed(name)?.name ?? name}`;
}

export function policyResource(directory: Directory, name: string): string {
  return `policy:${directory.policyNamed(name)?.name ?? name}`;
}

export function volumeGroupResource(name: string): string {
  return `volumegroup:${name}`;
}

export function volumePath(volumeGroup: string, volume: string): string {
  return `volume:${volumeGroup}/${volume}`;
}

export function volumeResource(directory: Directory, volume: VolumeRecord): string {
  return volumePath(directory.volumeGroups.get(volume.volumeGroupId)?.name ?? '', volume.name);
}
