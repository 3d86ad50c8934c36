import type { ReportRow } from '../../../api/access-report.js';
import { showTime } from '../../../api/fields.js';
import type { Entities } from '../../../policy/model/entities.js';
import { stateAt } from '../../../policy/model/status.js';
import type { Area } from './report-area.js';
import type { Holding } from './report-holdings.js';
import { ANY_RULE, ITS_VOLUME, type RuleUse, type StoredUse } from './uses.js';

/** The time in which access must have been used, and since when a use would be known. */
export interface Period {
  readonly from: number;
  readonly now: number;
  readonly recordedSince: number;
}

export function lastUse(uses: readonly RuleUse[], ruleId: string, area: Area): number | null {
  const inArea = (id: string) => id === ITS_VOLUME || area.isEverything || area.ids.has(id);
  return uses
    .filter((use) => use.ruleId === ruleId && inArea(use.volumeGroupId))
    .reduce<number | null>((latest, { usedAt }) => Math.max(latest ?? 0, usedAt.getTime()), null);
}

function showRule(entities: Entities, rule: Holding['rule']) {
  if ('document' in rule) {
    return { type: 'document', id: rule.name, name: null, scope: null, target: null, expiresAt: null } as const;
  }
  const { id, name, scope, targetId, expiresAt } = rule;
  const target = (scope === 'volume' ? entities.volumes : entities.volumeGroups).get(targetId ?? '')?.name ?? null;
  return { type: 'accessPolicy', id, name, scope, target, expiresAt: showTime(expiresAt) } as const;
}

/** `uses` are those of the holding's identity. */
export function showHolding(
  entities: Entities,
  { identity, group, rule, permissions, area }: Holding,
  uses: readonly StoredUse[],
  { from, now, recordedSince }: Period,
): Omit<ReportRow, 'grantLastUsedAt'> {
  const recent = uses.filter(({ usedAt }) => usedAt.getTime() >= from);
  const idle = permissions.filter((permission) => {
    const ofPermission = recent.filter((use) => use.permission === permission);
    return lastUse(ofPermission, rule.id, area) === null;
  });
  const watchedThroughout = Math.max(recordedSince, rule.createdAt, identity?.createdAt ?? 0) <= from;
  const withoutUse = watchedThroughout ? 'unused' : 'tooNew';
  return {
    identity: identity?.name ?? null,
    state: identity ? stateAt(identity, now) : null,
    group: group?.name ?? null,
    ...showRule(entities, rule),
    permissions: [...permissions],
    use: lastUse(recent, rule.id, area) === null ? withoutUse : 'used',
    unusedPermissions: watchedThroughout ? idle : [],
    lastUsedAt: showTime(lastUse(uses, rule.id, area)),
    identityLastUsedAt: showTime(lastUse(uses, ANY_RULE, area)),
  };
}
