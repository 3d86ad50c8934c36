import { showTime } from '../api/fields.js';
import type { AccessPath, ReviewItem } from '../api/reviews.js';
import type { Directory } from '../policy/directory.js';
import { type Path, reachOf } from '../policy/paths.js';
import { type IdentityRecord, PERMISSIONS, type VolumeRecord } from '../policy/records.js';

export function showPath({ rule, group, grant, effect, conditional }: Path): AccessPath {
  const expiresAt = showTime(grant?.expiresAt ?? null) ?? undefined;
  return { ...rule, name: grant?.name ?? undefined, group, scope: grant?.scope, expiresAt, effect, conditional };
}

/** What an identity can do to a volume, and why; undefined if nothing. */
export function reviewOf(
  directory: Directory,
  identity: IdentityRecord,
  volume: VolumeRecord,
  now: number,
): ReviewItem | undefined {
  const reaches = PERMISSIONS.flatMap((permission) => {
    const reach = reachOf(directory, { identity, volume, permission, now });
    return reach ? { permission, ...reach } : [];
  });
  if (reaches.length === 0) return undefined;

  const via = new Map<string, ReviewItem['via'][number]>();
  for (const { permission, paths } of reaches) {
    for (const path of paths.map(showPath)) {
      const key = JSON.stringify(path);
      via.set(key, { ...path, permissions: [...new Set(via.get(key)?.permissions).add(permission)] });
    }
  }
  const those = (flag: 'allowed' | 'conditional') => reaches.flatMap((reach) => (reach[flag] ? reach.permission : []));
  return {
    identity: identity.name,
    volume: volume.name,
    permissions: those('allowed'),
    conditional: those('conditional'),
    via: [...via.values()],
  };
}
