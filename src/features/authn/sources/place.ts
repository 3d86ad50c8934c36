import { randomUUID } from 'node:crypto';
import { isLoopback, socketHost } from '../../../api/loopback.js';
import { serversOf } from '../../../api/source-settings.js';
import type { SourceInput } from '../../../api/sources.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { requireMayShutOut } from './delegation.js';
import { canonicalDn } from './dn.js';
import { withPreset } from './ldap/layout.js';
import { withoutSlash } from './oidc/discovery.js';
import { linksOf, peopleOf } from './people.js';
import { linkId, links, type PublicSettings, type SourceRecord } from './tables.js';

// External ids mean something only in the place that they came from. A source's realm names that place.

export const idAttributeOf = (settings: PublicSettings): string | undefined =>
  settings.type === 'ldap' ? withPreset(settings).idAttribute.toLowerCase() : undefined;

/**
 * The names of a source's place, one for each server and base. UUIDs belong to no other directory, so the host's port
 * and the base may change under them. An id such as `uid` means something only in one place.
 */
function placesOf(settings: PublicSettings): string[] {
  if (settings.type === 'oidc') return [withoutSlash(settings.issuer)];
  const id = idAttributeOf(settings);
  return serversOf(settings.url).flatMap((url) => {
    const { hostname, port } = new URL(url);
    const host = isLoopback(socketHost(hostname)) ? 'localhost' : hostname.toLowerCase();
    if (id === 'entryuuid' || id === 'objectguid') return `${id} at ${host}`;
    return withPreset(settings).userBases.map((base) => `${id} at ${host}:${port} under ${canonicalDn(base)}`);
  });
}

const isUsed = ({ entities }: UnitOfWork, name: string, realm: string) =>
  links
    .in(entities)
    .findAll('source', name)
    .some((link) => link.realm === realm);

/** Whether a put carries the people of `old` over to ids from another attribute. */
export const changesIds = (old: SourceRecord | undefined, settings: PublicSettings, input: SourceInput) =>
  input.existingPeople === 'keep' &&
  old?.settings.type === 'ldap' &&
  settings.type === 'ldap' &&
  idAttributeOf(old.settings) !== idAttributeOf(settings);

export function realmFor(
  unit: UnitOfWork,
  name: string,
  old: SourceRecord | undefined,
  settings: PublicSettings,
  input: SourceInput,
): string {
  const places = placesOf(settings);
  const place = places.find((one) => isUsed(unit, name, one)) ?? places[0] ?? '';
  if (!old) return place;
  const former = placesOf(old.settings);
  if (former.some((one) => places.includes(one))) return old.realm;
  // Links that stay behind must not be taken for those of the new ids.
  if (changesIds(old, settings, input)) return place === old.realm ? `${place} ${randomUUID()}` : place;
  const bothLdap = settings.type === 'ldap' && old.settings.type === 'ldap';
  if (input.existingPeople === 'keep') {
    if (bothLdap) return old.realm;
    throw invalid(
      'INVALID_REQUEST',
      'existingPeople: only an LDAP source can keep them; OIDC binds them to the issuer',
    );
  }
  const { length } = peopleOf(unit.entities, old);
  if (length > 0 && input.existingPeople === undefined) {
    const keep = bothLdap ? '"keep" if it is the same directory, or to ' : '';
    throw conflict(
      'SOURCE_MOVED',
      `"${old.id}" has ${length} people, known by ${former[0]}, and would now use ${place}; set existingPeople to ${keep}"suspend"`,
    );
  }
  requireMayShutOut(unit, old);
  // The realm may have come along from this very place in an earlier move.
  return place === old.realm ? `${place} ${randomUUID()}` : place;
}

/** Moves each link to the id that its entry has under the new idAttribute. One without an entry stays behind. */
export function moveLinks(
  unit: UnitOfWork,
  old: SourceRecord,
  source: SourceRecord,
  newIds: ReadonlyMap<string, string>,
): void {
  const own = linksOf(unit.entities, old);
  const foundIn = (ids: ReadonlyMap<string, string>) => own.some(({ externalId }) => ids.has(externalId));
  // Links hold the new ids already if idAttribute is being put back after a change that did not move them.
  const ids = foundIn(newIds) ? newIds : new Map([...newIds.values()].map((id) => [id, id]));
  if (!foundIn(ids) && peopleOf(unit.entities, old).length > 0) {
    throw conflict(
      'SOURCE_MOVED',
      `none of the people of "${old.id}" has an entry that shows both ${idAttributeOf(old.settings)} and ` +
        `${idAttributeOf(source.settings)}; check idAttribute, or set existingPeople to "suspend"`,
    );
  }
  const moved = own.flatMap((link) => {
    const externalId = ids.get(link.externalId);
    if (externalId === undefined) return [];
    unit.remove(links, link.id);
    return { ...link, id: linkId(source, externalId), realm: source.realm, externalId };
  });
  for (const link of moved) unit.put(links, link);
}
