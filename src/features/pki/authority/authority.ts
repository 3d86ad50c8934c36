import { type Issuer, issueLeaf, keySigner, loadIssuer } from '../../../../ca/index.js';
import type { Config } from '../../../core/config/config.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { certificateOf, hasBegun, intermediateIn, lineage } from './chain.js';
import { type AuthorityKey, authorityKeys, openAuthorityKey } from './keys.js';

export function crlUrl({ pkiUrl }: Config, authorityId: string): string {
  return `${pkiUrl}/pki/crl/${authorityId}.crl`;
}

/** Where verifiers learn the status of what this CA signs. */
export function statusUrls(config: Config, authorityId: string): { crlUrl: string; ocspUrl: string } {
  return { crlUrl: crlUrl(config, authorityId), ocspUrl: `${config.pkiUrl}/pki/ocsp` };
}

export function issuingAuthority(entities: Entities): AuthorityRecord | undefined {
  return intermediateIn(entities, 'active');
}

export const notYetValid = (id: string) =>
  `the CA ${id} is not valid yet; check the clock, then run \`certgate clock confirm\` on a node's host`;

export function createAuthority(config: Config, keyring: Keyring): Authority {
  const opened = new WeakMap<AuthorityKey, Issuer>();
  const issuerOf: Authority['issuerOf'] = (entities, authority) => {
    const key = authorityKeys.in(entities).get(authority.id);
    if (key && !opened.has(key)) {
      const issuer = loadIssuer(certificateOf(authority).der, keySigner(openAuthorityKey(keyring, key)));
      opened.set(key, { ...issuer, above: lineage(entities, authority.parentId).map(certificateOf) });
    }
    return key && opened.get(key);
  };
  return {
    config,
    issuerOf,
    async sign(entities, request, by = issuingAuthority(entities)) {
      const issuer = by && by.notAfter > request.now && issuerOf(entities, by);
      if (!issuer) throw unavailable('NO_ISSUING_CA', 'the issuing intermediate has expired; rotate the CA');
      if (!hasBegun(entities, by.id, request.now)) throw unavailable('CA_NOT_YET_VALID', notYetValid(by.id));
      const ttlMs = Math.min(request.ttlMs, by.notAfter - request.now);
      return { ...(await issueLeaf(issuer, { ...request, ttlMs, ...statusUrls(config, by.id) })), authorityId: by.id };
    },
  };
}
