import type { IdentityKind } from '../../../policy/model/records.js';

export interface EnrollmentRow {
  id: string;
  identityId: string;
  spki: Buffer;
  tokenId: string | null;
  /** The certificate that its approval brought. */
  serial: string | null;
}

export interface TokenRow {
  id: string;
  secretHash: string;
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
    enrollmentTokens: TokenRow;
  }
}
