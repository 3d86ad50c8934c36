import type { CaCurve, IssuedCertificate, Issuer, LeafRequest, Signer } from '../../../ca/index.js';
import type { Entities } from '../../policy/model/entities.js';
import type { AuthorityRecord } from '../../policy/model/records.js';
import type { Config } from '../config/config.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';

/** A PKCS#11 token. A key goes by the id of its CA. While the token is away, all but `probe` refuse at once. */
export interface Hsm {
  /** Makes a key that can never leave the token. */
  generate(id: string, curve: CaCurve): Promise<Signer>;
  signer(id: string, spki: Buffer): Signer;
  holds(id: string): Promise<boolean>;
  destroy(id: string): Promise<void>;
  /** Asks whether the token is there, which is how an outage ends. */
  probe(): Promise<void>;
  /** Why the token is away, if it is. */
  outage(): string | undefined;
  close(): void;
}

type Request = Omit<LeafRequest, 'crlUrl' | 'ocspUrl'>;
type Signed = IssuedCertificate & { authorityId: string };

/** This installation's CAs, able to sign. */
export interface Authority {
  readonly config: Config;
  /** Where new CA keys are made, if not in this process. */
  readonly hsm: Hsm | undefined;
  /** Undefined if certgate does not have its key. */
  issuerOf(entities: Entities, authority: AuthorityRecord): Issuer | undefined;
  /** Signs with the issuing intermediate, or with `by`. The caller stores the certificate before it leaves the process. */
  sign(entities: Entities, request: Request, by?: AuthorityRecord): Promise<Signed>;
  /** The same within a write, which never waits for an HSM while it holds the revision lock. */
  signIn(unit: UnitOfWork, request: Request): Promise<Signed>;
}
