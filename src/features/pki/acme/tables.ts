import type { CertificateRecord } from '../../../policy/model/records.js';

// None of these is held in memory: each request reads its account, and each write reads it again under the lock.

export interface BindingRow {
  id: string;
  identityId: string;
  usage: CertificateRecord['usage'];
  /** The HMAC key. It is erased once it has opened its account. */
  sealedKey: string | null;
  obtainedBy: string[];
  makerId: string;
  expiresAt: Date;
  createdAt: Date;
}

export interface AccountRow {
  /** The same as its binding's. */
  id: string;
  fingerprint: string;
  spki: Buffer;
  contact: string[];
  status: 'valid' | 'deactivated';
  createdAt: Date;
}

export interface OrderRow {
  id: string;
  accountId: string;
  names: string[];
  /** Those of `names` whose authorization the client gave up. */
  deactivatedNames: string[];
  notAfter: Date | null;
  /** The certificate that it renews, as the client named it (RFC 9773 section 5). */
  replaces: string | null;
  serial: string | null;
  expiresAt: Date;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    acmeBindings: BindingRow;
    acmeAccounts: AccountRow;
    acmeOrders: OrderRow;
    acmeSpentNonces: { nonce: string; expiresAt: Date };
  }
}
