import type { Keyring } from '../../../core/db/keyring.js';
import { unseal } from '../../../core/db/sealing.js';
import { found, invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type LdapDirectory, ldapDirectory } from './ldap/directory.js';
import { type OidcProvider, oidcProvider } from './oidc/provider.js';
import { type SourceOf, type SourceRecord, type SourceType, sourceRecords } from './tables.js';

/** Records are never changed in place, so a provider's cached keys last exactly as long as its settings. */
const providers = new WeakMap<SourceRecord, OidcProvider>();
/** A directory remembers which of its servers have failed. */
const directories = new WeakMap<SourceRecord, LdapDirectory>();

const HOW_TO_LOG_IN = { ldap: 'takes a user name and password', oidc: 'takes no password; log in at its provider' };

export const isOfType = <Type extends SourceType>(source: SourceRecord, type: Type): source is SourceOf<Type> =>
  source.settings.type === type;

export function sourceNamed(entities: Entities, name: string): SourceRecord {
  return found(sourceRecords.in(entities).get(name), 'source', name);
}

/** For the `source` field of a login. */
export function sourceOfType<Type extends SourceType>(entities: Entities, name: string, type: Type): SourceOf<Type> {
  const source = sourceRecords.in(entities).get(name);
  if (!source) throw invalid('SOURCE_NOT_FOUND', `source: there is no source "${name}"`);
  const hint = HOW_TO_LOG_IN[source.settings.type];
  if (!isOfType(source, type)) throw invalid('WRONG_SOURCE_TYPE', `source: "${name}" ${hint}`);
  return source;
}

export function secretOf(keyring: Keyring, { id, sealed }: SourceRecord): string | undefined {
  return sealed === null ? undefined : unseal(keyring.data, `sources/${id}`, sealed).toString();
}

export function ldapOf({ keyring, clock }: Core, source: SourceOf<'ldap'>): LdapDirectory {
  const directory =
    directories.get(source) ?? ldapDirectory({ ...source.settings, bindPassword: secretOf(keyring, source) }, clock);
  directories.set(source, directory);
  return directory;
}

export function oidcOf({ keyring, clock }: Core, source: SourceOf<'oidc'>): OidcProvider {
  const provider =
    providers.get(source) ?? oidcProvider({ ...source.settings, clientSecret: secretOf(keyring, source) }, clock);
  providers.set(source, provider);
  return provider;
}
