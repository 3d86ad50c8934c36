import type { Entities } from '../../../policy/model/entities.js';
import { digest, matching } from './group-keys.js';
import { groupIdsIn } from './mapping.js';
import type { KnownGroups, LinkRecord, PublicSettings, SourceRecord } from './tables.js';

function readBy(settings: PublicSettings): string {
  if (settings.type === 'oidc')
    return digest(JSON.stringify([settings.clientId, settings.groupsClaim, settings.scopes]));
  const { preset, groupBaseDn, groupFilter, groupNameAttribute, memberAttributes } = settings;
  return digest(JSON.stringify([preset, groupBaseDn, groupFilter, groupNameAttribute, memberAttributes]));
}

export function knownGroups(entities: Entities, { settings }: SourceRecord, keys: readonly string[]): KnownGroups {
  const given = groupIdsIn(entities, matching(settings.groupMappings, keys));
  return { readBy: readBy(settings), keys: keys.toSorted().join(' '), given };
}

/** Undefined if the source has not said, or if its groups are now read from another place. */
export function knownKeys({ settings }: SourceRecord, { groups }: LinkRecord): string[] | undefined {
  return groups?.readBy === readBy(settings) ? groups.keys.split(' ').filter(Boolean) : undefined;
}
