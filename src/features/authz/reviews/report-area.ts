import type { Visibility } from '../../../core/callers/visibility.js';
import { forEachInSlices } from '../../../core/writes/time-slices.js';
import type { GrantRecord, IdentityRecord, VolumeRecord } from '../../../policy/model/records.js';
import { resourceOfIdentity, volumeResource } from '../../../policy/model/resources.js';
import { volumeGroupNamed } from '../../registry/volumes/volume-groups.js';

const ACTION = 'authz:ReviewAccess';

/** The volumes that a report speaks of. */
export class Area {
  readonly volumes: VolumeRecord[] = [];
  /** The ids of those volumes and of their groups. */
  readonly ids = new Set<string>();

  constructor(readonly isEverything = false) {}

  add(volume: VolumeRecord): void {
    this.volumes.push(volume);
    this.ids.add(volume.id).add(volume.volumeGroupId);
  }

  isReachedBy({ targetId }: GrantRecord): boolean {
    return this.isEverything || (targetId === null ? this.ids.size > 0 : this.ids.has(targetId));
  }
}

/** Where the caller may review an identity, or without one, anybody. Undefined if the identity is hidden. */
export type Areas = (identity?: IdentityRecord) => Area | undefined;

/** A row is about an identity and volumes. It shows if the caller's scope has either, and nothing excludes the other. */
export async function areasFor(visibility: Visibility, volumeGroup: string | undefined): Promise<Areas> {
  const { entities, caller } = visibility;
  const allowed = visibility.allowed(ACTION);
  const within = visibility.within(ACTION);
  const unbarred = visibility.unbarred(ACTION, 'storage:ListVolumes', 'storage:GetVolume');
  const isEverything = volumeGroup === undefined && !allowed && !unbarred;
  const [ofAnybody, ofIdentityInScope] = [new Area(isEverything), new Area(isEverything)];

  // One who may review only a part does not learn which other volume groups exist.
  if (volumeGroup !== undefined && !allowed) {
    const { id } = volumeGroupNamed(entities, volumeGroup);
    if (!unbarred) for (const area of [ofAnybody, ofIdentityInScope]) area.ids.add(id);
  }
  const groupId = volumeGroup && entities.volumeGroups.find('name', volumeGroup)?.id;
  await forEachInSlices(caller.identityId, entities.volumes.values(), (volume) => {
    if (volumeGroup !== undefined && volume.volumeGroupId !== groupId) return;
    const resource = volumeResource(entities, volume);
    if (unbarred?.(resource) === false) return;
    if (!allowed || allowed(resource)) ofAnybody.add(volume);
    if (!allowed || allowed(resource) || within(resource)) ofIdentityInScope.add(volume);
  });

  const named = visibility.identitiesIn(ACTION);
  return (identity) => {
    if (identity && named?.(identity) === false) return undefined;
    return identity && allowed?.(resourceOfIdentity(identity)) ? ofIdentityInScope : ofAnybody;
  };
}

export async function hiddenIdentityIds(visibility: Visibility): Promise<string[]> {
  const { entities, caller } = visibility;
  const named = visibility.identitiesIn(ACTION);
  const hidden: string[] = [];
  if (!named) return hidden;
  await forEachInSlices(caller.identityId, entities.identities.values(), (identity) => {
    if (!named(identity)) hidden.push(identity.id);
  });
  return hidden;
}
