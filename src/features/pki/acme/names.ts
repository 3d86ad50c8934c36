import { forbidden } from '../../../core/errors/refusal.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { issuingAuthority } from '../authority/authority.js';
import { chainPermitsClient } from '../authority/chain.js';
import { nodeNames } from '../authority/node-names.js';
import { serverNameFault } from '../certificates/issue.js';
import type { BindingRow } from './tables.js';

type Usage = BindingRow['usage'];

/** What an account may order now. A client certificate has no name but its identity's. */
export function orderableNames(entities: Entities, identity: IdentityRecord, usage: Usage): string[] {
  if (usage === 'server') return identity.dnsNames.filter((name) => !serverNameFault(entities, identity, name));
  const issuer = issuingAuthority(entities);
  const constrained = issuer && !chainPermitsClient(entities, issuer.id, identity.name);
  return constrained || nodeNames.in(entities).get(foldName(identity.name)) ? [] : [identity.name];
}

export function refusedNames(entities: Entities, identity: IdentityRecord, usage: Usage, names: string[]): string[] {
  const orderable = orderableNames(entities, identity, usage).map(foldName);
  return names.filter((name) => !orderable.includes(foldName(name)));
}

export function listNames(names: readonly string[]): string {
  const shown = names.slice(0, 10).map((name) => JSON.stringify(name.slice(0, 253)));
  return [...shown, ...(names.length > shown.length ? ['…'] : [])].join(', ') || 'no name';
}

export function requireOrderable(entities: Entities, identity: IdentityRecord, usage: Usage, names: string[]): void {
  const refused = refusedNames(entities, identity, usage, names);
  if (refused.length === 0) return;
  const orderable = listNames(orderableNames(entities, identity, usage));
  const scope = `this account gets ${usage} certificates of "${identity.name}", for ${orderable}`;
  const why =
    usage === 'client' && orderable === listNames([])
      ? ", as its name is a node's or is outside the CA's name constraints"
      : '';
  throw forbidden('NAME_NOT_ALLOWED', `${listNames(refused)} may not be ordered: ${scope}${why}`);
}
