import type { Denial } from '../../../api/feed.js';
import { DAY_MS } from '../../../api/time.js';
import type { Decided } from '../../../core/plugin/core.js';
import { subjectWithHash, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import type { Entities } from '../../../policy/model/entities.js';

/** A denial that a guard made by itself, as the log would have it if the guard had asked. */
export function asDecided(entities: Entities, denial: Denial, askedBy: string, now: number): Decided {
  const { certificateHash, volume, permission, reason, policy, at } = denial;
  return {
    time: Math.min(Math.max(at, now - DAY_MS), now),
    askedBy,
    subject: subjectWithHash(entities, certificateHash).identity?.name ?? 'an unknown certificate',
    action: VOLUME_ACTIONS[permission],
    resource: volume,
    decision: { allowed: false, reason, policy },
  };
}
