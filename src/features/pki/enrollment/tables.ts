import type { IdentityKind } from '../../../policy/model/records.js';

export interface EnrollmentRow {
  id: string;
  identityId: string;
  spki: Buffer;
  tokenId: string | null;
  /** The certificate that its approval brought. */
  serial: string | null;
  /** Its id in the lineage, if a person asked for it on the machine's behalf. */
  sponsorshipId: string | null;
}

export interface ReenrollmentRow {
  /** It becomes the id of the enrolment, once approved. */
  id: string;
  identityId: string;
  fingerprint: string;
  spki: Buffer;
  address: string | null;
  network: string;
  createdAt: Date;
}

export interface TokenRow {
  id: string;
  secretHash: string;
  /** The one identity that it enrols, if it is bound. */
  identityId: string | null;
  namePattern: string;
  kind: IdentityKind;
  groupIds: string[];
  maxUses: number;
  uses: number;
  expiresAt: Date;
  makerId: string;
  /** Where its maker was, for conditions on the address when the maker's permissions are checked again. */
  makerAddress: string | null;
  obtainedBy: string[];
  createdAt: Date;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    enrollments: EnrollmentRow;
    reenrollments: ReenrollmentRow;
    enrollmentTokens: TokenRow;
  }
}
