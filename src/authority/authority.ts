import {
  type IssuedCertificate,
  type Issuer,
  issueLeaf,
  keySigner,
  type LeafRequest,
  loadIssuer,
  readCertificates,
} from '../../ca/index.js';
import type { Config } from '../config/config.js';
import type { Keyring } from '../db/keyring.js';
import type { Directory } from '../policy/directory.js';
import type { AuthorityRecord } from '../policy/records.js';
import { unavailable } from '../refusal.js';
import { type AuthorityKey, authorityKeys, openAuthorityKey } from './keys.js';

/** The CAs in the directory, able to sign. */
export interface Authority {
  readonly config: Config;
  /** Undefined if its key is not here. */
  issuerOf(directory: Directory, authority: AuthorityRecord): Issuer | undefined;
  /** Signs with the issuing intermediate. The caller stores the certificate before it leaves the process. */
  sign(
    directory: Directory,
    request: Omit<LeafRequest, 'crlUrl' | 'ocspUrl'>,
  ): Promise<IssuedCertificate & { authorityId: string }>;
}

export function crlUrl({ pkiUrl }: Config, authorityId: string): string {
  return `${pkiUrl}/pki/crl/${authorityId}.crl`;
}

export function issuingAuthority(directory: Directory): AuthorityRecord | undefined {
  return [...directory.authorities.values()].find(({ kind, state }) => kind === 'intermediate' && state === 'active');
}

export function createAuthority(config: Config, keyring: Keyring): Authority {
  const opened = new WeakMap<AuthorityKey, Issuer>();
  const issuerOf: Authority['issuerOf'] = (directory, { id, certificate }) => {
    const key = authorityKeys.in(directory).get(id);
    if (key && !opened.has(key)) {
      const der = Buffer.concat(readCertificates(certificate));
      opened.set(key, loadIssuer(der, keySigner(openAuthorityKey(keyring, key))));
    }
    return key && opened.get(key);
  };
  return {
    config,
    issuerOf,
    async sign(directory, request) {
      const authority = issuingAuthority(directory);
      const issuer = authority && authority.notAfter > request.now && issuerOf(directory, authority);
      if (!issuer) throw unavailable('NO_ISSUING_CA', 'there is no intermediate that can issue; rotate the CA');
      const urls = { crlUrl: crlUrl(config, authority.id), ocspUrl: `${config.pkiUrl}/pki/ocsp` };
      return { ...(await issueLeaf(issuer, { ...request, ...urls })), authorityId: authority.id };
    },
  };
}
