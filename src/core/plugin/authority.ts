import type { IssuedCertificate, Issuer, LeafRequest } from '../../../ca/index.js';
import type { Entities } from '../../policy/model/entities.js';
import type { AuthorityRecord } from '../../policy/model/records.js';
import type { Config } from '../config/config.js';

/** This installation's CAs, able to sign. */
export interface Authority {
  readonly config: Config;
  /** Undefined if its key is not here. */
  issuerOf(entities: Entities, authority: AuthorityRecord): Issuer | undefined;
  /** Signs with the issuing intermediate, or with `by`. The caller stores the certificate before it leaves the process. */
  sign(
    entities: Entities,
    request: Omit<LeafRequest, 'crlUrl' | 'ocspUrl'>,
    by?: AuthorityRecord,
  ): Promise<IssuedCertificate & { authorityId: string }>;
}
