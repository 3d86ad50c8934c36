import type { IssuedCertificate, Issuer, LeafRequest } from '../../../ca/index.js';
import type { Directory } from '../../policy/model/entities.js';
import type { AuthorityRecord } from '../../policy/model/records.js';
import type { Config } from '../config/config.js';

/** This installation's CAs, able to sign. */
export interface Authority {
  readonly config: Config;
  /** Undefined if its key is not here. */
  issuerOf(directory: Directory, authority: AuthorityRecord): Issuer | undefined;
  /** Signs with the issuing intermediate, or with `by`. The caller stores the certificate before it leaves the process. */
  sign(
    directory: Directory,
    request: Omit<LeafRequest, 'crlUrl' | 'ocspUrl'>,
    by?: AuthorityRecord,
  ): Promise<IssuedCertificate & { authorityId: string }>;
}
