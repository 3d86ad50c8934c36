import { privateTable } from '../../../core/db/replicated-table.js';
import type { Provenance } from '../../../policy/model/records.js';
import { Table } from '../../../policy/model/table.js';

export const ACCESS_KEY = 'accessKey';
export const STS_SESSION = 'stsSession';

/** An access key id with the secrets that prove it. */
export interface KeyPair extends Provenance {
  readonly id: string;
  readonly identityId: string;
  /** Sealed rather than hashed, because verifying a signature takes the secret itself. */
  readonly sealedSecret: string;
  readonly tokenHash: string;
  readonly createdAt: number;
}

export interface KeyRecord extends KeyPair {
  readonly description: string;
  readonly disabled: boolean;
  readonly expiresAt: number | null;
}

/** The call that obtained temporary credentials: with which credential, whose, and from where. */
export interface Origin {
  readonly type: string;
  readonly id: string;
  readonly identityId: string;
  readonly address: string | null;
}

/** Temporary credentials. A record never changes. */
export interface SessionRecord extends KeyPair {
  /** The identity at the start of the chain of origins. */
  readonly holderId: string;
  readonly name: string;
  /** The session policy, as JSON. */
  readonly policy: string | null;
  /** Whether the token is a credential by itself. */
  readonly bearer: boolean;
  readonly origin: Origin;
  readonly expiresAt: number;
}

const KEY_PAIR_FIELDS = {
  id: 'value',
  identityId: 'value',
  sealedSecret: 'value',
  tokenHash: 'value',
  obtainedBy: 'value',
  renewable: 'value',
  expiresAt: 'time',
  createdAt: 'time',
} as const;

export const keys = privateTable<KeyRecord, 'token', 'identity'>({
  name: 'access_keys',
  fields: { ...KEY_PAIR_FIELDS, description: 'value', disabled: 'value' },
  create: () => new Table({ unique: { token: (key) => key.tokenHash }, many: { identity: (key) => [key.identityId] } }),
});

/** So long are expired credentials told that they have expired, which makes AWS's tools fetch new ones. */
export const EXPIRED_SESSIONS_KEPT_MS = 3_600_000;

export const sessions = privateTable<SessionRecord, 'token', 'identity' | 'holder' | 'origin'>({
  name: 'sts_sessions',
  fields: { ...KEY_PAIR_FIELDS, holderId: 'value', name: 'value', policy: 'value', bearer: 'value', origin: 'value' },
  forget: { after: 'expiresAt', byMs: EXPIRED_SESSIONS_KEPT_MS },
  create: () =>
    new Table({
      unique: { token: (session) => session.tokenHash },
      many: {
        identity: (session) => [session.identityId],
        holder: (session) => [session.holderId],
        origin: (session) => [session.origin.id],
      },
    }),
});
