import { type Issuer, issueLeaf, keySigner, loadIssuer, type Signer } from '../../../../ca/index.js';
import type { Config } from '../../../core/config/config.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Authority } from '../../../core/plugin/authority.js';
import { offLock } from '../../../core/writes/off-lock.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { certificateOf, hasBegun, intermediateIn, lineage } from './chain.js';
import { hsmNotConfigured, openHsm } from './hsm/hsm.js';
import { type AuthorityKey, authorityKeys, isInHsm, openAuthorityKey } from './keys.js';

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
  const hsm = openHsm(config);

  function signerOf(stored: AuthorityKey, spki: Buffer): Signer {
    const key = openAuthorityKey(keyring, stored);
    if (key !== 'hsm') return keySigner(key);
    return hsm?.signer(stored.id, spki) ?? { spki, sign: () => Promise.reject(hsmNotConfigured()) };
  }

  const issuerOf: Authority['issuerOf'] = (entities, authority) => {
    const key = authorityKeys.in(entities).get(authority.id);
    if (key && !opened.has(key)) {
      const { der, spki } = certificateOf(authority);
      const issuer = loadIssuer(der, signerOf(key, spki));
      opened.set(key, { ...issuer, above: lineage(entities, authority.parentId).map(certificateOf) });
    }
    return key && opened.get(key);
  };

  const sign: Authority['sign'] = async (entities, request, by = issuingAuthority(entities)) => {
    const issuer = by && by.notAfter > request.now && issuerOf(entities, by);
    if (!issuer) throw unavailable('NO_ISSUING_CA', 'the issuing intermediate has expired; rotate the CA');
    // A certificate that is dated back works all the same, provided that its CA has begun by now.
    if (!hasBegun(entities, by.id, Math.max(request.now, Date.now())))
      throw unavailable('CA_NOT_YET_VALID', notYetValid(by.id));
    const ttlMs = Math.min(request.ttlMs, by.notAfter - request.now);
    return { ...(await issueLeaf(issuer, { ...request, ttlMs, ...statusUrls(config, by.id) })), authorityId: by.id };
  };

  const signIn: Authority['signIn'] = (unit, request) => {
    const { entities } = unit;
    const by = issuingAuthority(entities);
    if (!by || !isInHsm(keyring, authorityKeys.in(entities).get(by.id))) return sign(entities, request);
    // The times are left out, as each try of the write has its own. Those of the first try stand.
    const name = JSON.stringify([by.id, { ...request, spki: request.spki.toString('hex'), now: null, ttlMs: null }]);
    return offLock(unit, name, () => sign(entities, request, by));
  };

  return { config, hsm, issuerOf, sign, signIn };
}
