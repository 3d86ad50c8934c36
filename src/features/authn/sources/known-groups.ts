import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { GroupMapping } from '../../../api/source-settings.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { canonicalDn } from './dn.js';
import { digest, matching } from './group-keys.js';
import { withPreset } from './ldap/layout.js';
import { groupIdsIn } from './mapping.js';
import { USUAL_SCOPES } from './oidc/presets.js';
import { restricts } from './restrictions.js';
import type { KnownGroups, LinkRecord, PublicSettings, SourceRecord } from './tables.js';

/** Where the record has none, its links bear this digest of its settings. */
function readBy({ groupsReadBy, settings }: SourceRecord): string {
  if (groupsReadBy !== null) return groupsReadBy;
  if (settings.type === 'oidc')
    return digest(JSON.stringify([settings.clientId, settings.groupsClaim, settings.scopes]));
  const { preset, groupBaseDn, groupFilter, groupNameAttribute, memberAttributes } = settings;
  return digest(JSON.stringify([preset, groupBaseDn, groupFilter, groupNameAttribute, memberAttributes]));
}

/** The same for settings that differ only in how they are spelt. */
function groupsPlace(settings: PublicSettings): unknown[] {
  if (settings.type === 'oidc') return [settings.clientId, settings.groupsClaim];
  const { groupBases, groupFilter, groupNameAttribute, memberAttributes } = withPreset(settings);
  const bases = groupBases.map(canonicalDn).sort();
  return [bases, groupFilter.toLowerCase(), groupNameAttribute.toLowerCase(), memberAttributes.toSorted()];
}

const scopesOf = (settings: PublicSettings) => (settings.type === 'oidc' ? (settings.scopes ?? USUAL_SCOPES) : []);

/** The `groupsReadBy` of new settings. It stays unless they could show groups that the old ones did not. */
export function groupsReadByAfter(old: SourceRecord | undefined, settings: PublicSettings): string {
  if (!old || !isDeepStrictEqual(groupsPlace(old.settings), groupsPlace(settings))) return digest(randomUUID());
  const asked = ['openid', 'offline_access', ...scopesOf(old.settings)];
  return scopesOf(settings).every((scope) => asked.includes(scope)) ? readBy(old) : digest(randomUUID());
}

export function knownGroups(entities: Entities, source: SourceRecord, keys: readonly string[]): KnownGroups {
  const given = groupIdsIn(entities, matching(source.settings.groupMappings, keys));
  return { readBy: readBy(source), keys: keys.toSorted().join(' '), given };
}

/** Undefined if the source has not said, or if its groups are now read from another place. */
export function knownKeys(source: SourceRecord, { groups }: LinkRecord): string[] | undefined {
  return groups?.readBy === readBy(source) ? groups.keys.split(' ').filter(Boolean) : undefined;
}

const digestOf = ({ external, group, role }: GroupMapping) => digest(JSON.stringify([external, group, role]));

const restrictingIn = (unit: UnitOfWork, { settings }: SourceRecord) =>
  settings.groupMappings.filter((mapping) => restricts(unit, mapping));

/** What is known once the source has left out groups that a restriction depends on. */
export function withheldGroups(unit: UnitOfWork, source: SourceRecord, link?: LinkRecord): KnownGroups | null {
  if (!link || !knownKeys(source, link)) return null;
  const withheldUnder = link.groups?.withheldUnder ?? restrictingIn(unit, source).map(digestOf);
  return { ...knownGroups(unit.entities, source, []), withheldUnder };
}

/** Whether a mapping restricts of which the source has never said if it applies to this person. */
export function mayEscapeRestriction(unit: UnitOfWork, source: SourceRecord, link: LinkRecord): boolean {
  const answered = knownKeys(source, link) ? link.groups?.withheldUnder : [];
  return answered !== undefined && restrictingIn(unit, source).some((one) => !answered.includes(digestOf(one)));
}
