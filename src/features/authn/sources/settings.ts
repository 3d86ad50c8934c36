import { randomUUID } from 'node:crypto';
import { isLoopback, socketHost } from '../../../api/loopback.js';
import {
  type GroupMapping,
  SECRET_FIELD,
  type SourceSettings,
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
import { canonicalDn } from './dn.js';
import { layoutOf } from './ldap/layout.js';
import { withoutSlash } from './oidc/discovery.js';
import { peopleOf } from './people.js';
import { SourceError } from './person.js';
import { type PublicSettings, type SourceRecord, sourceRecords } from './tables.js';
import { verifiedTls } from './transport.js';

const addressOf = (settings: PublicSettings) => (settings.type === 'ldap' ? settings.url : settings.issuer);

/**
 * Where a source's external ids come from. UUIDs belong to no other directory, so the host's port and the base may
 * change under them. An id such as `uid` means something only in one place.
 */
function placeOf(settings: PublicSettings): string {
  if (settings.type === 'oidc') return withoutSlash(settings.issuer);
  const id = layoutOf({ ...settings, bindPassword: '' }).idAttribute.toLowerCase();
  const { hostname, port } = new URL(settings.url);
  const host = isLoopback(socketHost(hostname)) ? 'localhost' : hostname.toLowerCase();
  const unique = ['entryuuid', 'objectguid'].includes(id);
  return unique ? `${id} at ${host}` : `${id} at ${host}:${port} under ${canonicalDn(settings.userBaseDn)}`;
}

function realmFor(
  unit: UnitOfWork,
  old: SourceRecord | undefined,
  settings: PublicSettings,
  input: SourceInput,
): string {
  const place = placeOf(settings);
  if (!old) return place;
  const was = placeOf(old.settings);
  if (was === place) return old.realm;
  if (input.existingPeople === 'keep') {
    if (settings.type === 'ldap' && old.settings.type === 'ldap') return old.realm;
    throw invalid(
      'INVALID_REQUEST',
      'existingPeople: only an LDAP source can keep them; OIDC binds them to the issuer',
    );
  }
  const { length } = peopleOf(unit.entities, old);
  if (length > 0 && input.existingPeople === undefined) {
    const keep = settings.type === 'ldap' ? '"keep" if it is the same directory, or to ' : '';
    throw conflict(
      'SOURCE_MOVED',
      `"${old.id}" has ${length} people, known by ${was}, and would now use ${place}; set existingPeople to ${keep}"suspend"`,
    );
  }
  requireMayShutOut(unit, old);
  // The realm may have come along from this very place in an earlier move.
  return place === old.realm ? `${place} ${randomUUID()}` : place;
}

/** A stored secret is never sent to another address than the one that it was given for. */
function completed(keyring: Keyring, old: SourceRecord | undefined, input: SourceInput): SourceSettings {
  const { keepSecret, existingPeople: _, ...given } = input;
  if (!keepSecret) return parseWith(sourceSettingsSchema, given, 'body');
  const field = SECRET_FIELD[given.type];
  if (field in given) throw invalid('INVALID_REQUEST', `keepSecret: cannot go with ${field}`);
  if (!old || addressOf(old.settings) !== addressOf(given)) {
    throw invalid('INVALID_REQUEST', `keepSecret: no secret is stored for ${addressOf(given)}; give ${field}`);
  }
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
    realm: realmFor(unit, twin, settings, input),
    settings,
    sealed: secret === undefined ? null : seal(keyring.data, `sources/${name}`, secret),
    obtainedBy: [],
    listedAt: null,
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
