import { privateTable } from '../../../core/db/replicated-table.js';
import { Table } from '../../../policy/model/table.js';

export interface PasswordRecord {
  /** The identity's. */
  readonly id: string;
  /** New with each password, and the same after hashing it again at a higher cost. */
  readonly version: string;
  /** Null once it has been withdrawn. */
  readonly hash: string | null;
  /** The others who may know it. */
  readonly obtainedBy: readonly string[];
  readonly mustChange: boolean;
  readonly devOnly: boolean;
}

export interface SecondFactorRecord {
  /** The identity's. */
  readonly id: string;
  /** New with each secret. */
  readonly version: string;
  /** The TOTP secret. Null once it has been withdrawn, and then no code is right. */
  readonly sealed: string | null;
  readonly createdAt: number;
}

/** One login: its family of tokens, and the certificate that came with it. They all end when it is removed. */
export interface LoginRecord {
  readonly id: string;
  readonly identityId: string;
  readonly obtainedBy: readonly string[];
  readonly mustChangePassword: boolean;
  /** False for an OIDC login, where a second factor is the provider's business. */
  readonly byPassword: boolean;
  /** The version of the second factor whose code came with the password. */
  readonly secondFactorId: string | null;
  readonly mustEnrollSecondFactor: boolean;
  /** Its refresh token lives in the console's cookie. */
  readonly inBrowser: boolean;
  readonly refreshes: number;
  readonly refreshedAt: number | null;
  readonly serial: string | null;
  readonly createdAt: number;
  /** The end of its tokens. */
  readonly expiresAt: number;
  /** The end of its tokens or of its certificate, whichever is later. */
  readonly keepUntil: number;
}

export interface TokenKeyRecord {
  readonly id: string;
  /** A JWK. */
  readonly publicKey: Readonly<Record<string, string>>;
  /** The private key. Only the one that signs has it. */
  readonly sealed: string | null;
  readonly createdAt: number;
  /** Null while it signs. */
  readonly trustedUntil: number | null;
}

export const passwords = privateTable<PasswordRecord>({
  name: 'passwords',
  fields: { id: 'value', version: 'value', hash: 'value', obtainedBy: 'value', mustChange: 'value', devOnly: 'value' },
  create: () => new Table(),
});

export const secondFactors = privateTable<SecondFactorRecord>({
  name: 'second_factors',
  fields: { id: 'value', version: 'value', sealed: 'value', createdAt: 'time' },
  create: () => new Table(),
});

export const loginRecords = privateTable<LoginRecord, 'serial', 'identity'>({
  name: 'logins',
  fields: {
    id: 'value',
    identityId: 'value',
    obtainedBy: 'value',
    mustChangePassword: 'value',
    byPassword: 'value',
    secondFactorId: 'value',
    mustEnrollSecondFactor: 'value',
    inBrowser: 'value',
    refreshes: 'value',
    refreshedAt: 'time',
    serial: 'value',
    createdAt: 'time',
    expiresAt: 'time',
    keepUntil: 'time',
  },
  forget: { after: 'keepUntil', byMs: 3_600_000 },
  create: () =>
    new Table({
      unique: { serial: (login) => login.serial ?? undefined },
      many: { identity: (login) => [login.identityId] },
    }),
});

export const tokenKeys = privateTable<TokenKeyRecord>({
  name: 'token_keys',
  fields: { id: 'value', publicKey: 'value', sealed: 'value', createdAt: 'time', trustedUntil: 'time' },
  create: () => new Table(),
});

declare module '../../../core/db/tables.js' {
  interface Tables {
    logins: { keepUntil: Date };
    secondFactors: {
      id: string;
      version: string;
      lastStep: number;
      failures: number;
      failedWith: string | null;
      pausedUntil: Date | null;
    };
    unfinishedLogins: { id: string; sealed: string; intervalSeconds: number; nextPollAt: Date; expiresAt: Date };
  }
}
