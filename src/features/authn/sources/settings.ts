import { randomUUID } from 'node:crypto';
import {
  type GroupMapping,
  SECRET_FIELD,
  type SourceSettings,
  serversOf,
  sourceSettingsSchema,
} from '../../../api/source-settings.js';
import type { SourceInput } from '../../../api/sources.js';
import { groups, roles } from '../../../core/db/entity-tables.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { seal } from '../../../core/db/sealing.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import { parseWith } from '../../../core/plugin/input.js';
import { patchLabels } from '../../../core/writes/labels.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { secretOf } from './connectors.js';
import { requireMayShutOut, requireMaySpeakFor } from './delegation.js';
import { groupsReadByAfter } from './known-groups.js';
import { layoutOf } from './ldap/layout.js';
import { SourceError } from './person.js';
import { realmFor } from './place.js';
import { type PublicSettings, type SourceRecord, sourceRecords } from './tables.js';
import { verifiedTls } from './transport.js';

const addressesOf = (settings: PublicSettings) =>
  settings.type === 'ldap' ? serversOf(settings.url) : [settings.issuer];

/** A stored secret is never sent to another address than the one that it was given for. */
function completed(keyring: Keyring, old: SourceRecord | undefined, input: SourceInput): SourceSettings {
  const { keepSecret, existingPeople: _, ...given } = input;
  if (!keepSecret) return parseWith(sourceSettingsSchema, given, 'body');
  const field = SECRET_FIELD[given.type];
  if (field in given) throw invalid('INVALID_REQUEST', `keepSecret: cannot go with ${field}`);
  const known = old ? addressesOf(old.settings) : [];
  const address = addressesOf(given).find((one) => !known.includes(one));
  if (!old || address !== undefined) {
    throw invalid('INVALID_REQUEST', `keepSecret: no secret is stored for ${address}; give ${field}`);
  }
  // Settings that drop bindDn have no use for its password.
  if (given.type === 'ldap' && given.bindDn === undefined) return parseWith(sourceSettingsSchema, given, 'body');
  return parseWith(sourceSettingsSchema, { ...given, [field]: secretOf(keyring, old) }, 'body');
}

function requireUsable(settings: SourceSettings): void {
  patchLabels({}, settings.attributeMappings, 'attributeMappings');
  try {
    verifiedTls(settings.caCertificate);
    if (settings.type === 'ldap') layoutOf(settings);
  } catch (error) {
    throw error instanceof SourceError ? invalid('INVALID_REQUEST', error.message) : error;
  }
}

/** With each group spelt as it is stored. */
function resolved(entities: Entities, mapping: GroupMapping, at: number): GroupMapping {
  const { group, role } = mapping;
  if (role !== undefined && !entities.role(role)) {
    throw invalid('ROLE_NOT_FOUND', `groupMappings[${at}].role: there is no role "${role}"`);
  }
  if (group === undefined) return mapping;
  const stored = entities.groupNamed(group);
  if (!stored)
    throw invalid('GROUP_NOT_FOUND', `groupMappings[${at}].group: there is no group "${group}"; create it first`);
  return { ...mapping, group: stored.name };
}

function splitSecret(settings: SourceSettings): [PublicSettings, string | undefined] {
  if (settings.type === 'ldap') {
    const { bindPassword, ...rest } = settings;
    return [rest, bindPassword];
  }
  const { clientSecret, ...rest } = settings;
  return [rest, clientSecret];
}

export function putSource(unit: UnitOfWork, keyring: Keyring, name: string, input: SourceInput): SourceRecord {
  const { entities, now } = unit;
  const twin = [...sourceRecords.in(entities).values()].find(({ id }) => id.toLowerCase() === name.toLowerCase());
  if (twin && twin.id !== name) throw conflict('NAME_TAKEN', `there is already a source "${twin.id}"`);
  const whole = completed(keyring, twin, input);
  requireUsable(whole);
  const groupMappings = whole.groupMappings.map((mapping, at) => resolved(entities, mapping, at));
  const [settings, secret] = splitSecret({ ...whole, groupMappings });
  const source: SourceRecord = {
    id: name,
    version: randomUUID(),
    realm: realmFor(unit, name, twin, settings, input),
    settings,
    sealed: secret === undefined ? null : seal(keyring.data, `sources/${name}`, secret),
    obtainedBy: [],
    listedAt: null,
    groupsReadBy: groupsReadByAfter(twin, settings),
    groupFaults: twin?.groupFaults ?? null,
    createdAt: twin?.createdAt ?? now,
    updatedAt: now,
  };
  const obtainedBy = requireMaySpeakFor(unit, source, twin);
  const { caCertificate, ...recorded } = settings;
  const { existingPeople } = input;
  unit.audit('iam:PutSource', `source:${name}`, { ...recorded, ownCa: caCertificate !== undefined, existingPeople });
  return unit.put(sourceRecords, { ...source, obtainedBy });
}

export function deleteSource(unit: UnitOfWork, source: SourceRecord): void {
  requireMayShutOut(unit, source);
  unit.remove(sourceRecords, source.id);
  unit.audit('iam:DeleteSource', `source:${source.id}`);
}

/** Mappings name groups and roles, so neither may go, and its name pass to another, while one does. */
export const keepWhatIsMapped: WriteRule = (unit) => {
  const gone = [
    ...unit.changes(groups).flatMap(({ before, after }) => (before && !after ? [['group', before.name] as const] : [])),
    ...unit.changes(roles).flatMap(({ id, after }) => (after ? [] : [['role', id] as const])),
  ];
  for (const [what, name] of gone) {
    for (const { id, settings } of sourceRecords.in(unit.entities).values()) {
      if (!settings.groupMappings.some((mapping) => mapping[what] === name)) continue;
      throw conflict(
        `${what.toUpperCase()}_IN_USE`,
        `the source "${id}" maps to the ${what} "${name}"; change that first`,
      );
    }
  }
};
