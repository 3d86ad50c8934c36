import type { ApiAction } from './actions.js';

// Records are plain JSON and are never changed in place. Times are milliseconds since the epoch. None holds a secret.

export const IDENTITY_KINDS = ['user', 'machine', 'service'] as const;
export const IDENTITY_STATES = ['PENDING_APPROVAL', 'ACTIVE', 'SUSPENDED', 'REVOKED'] as const;
export const PERMISSIONS = ['read', 'write', 'delete'] as const;
export const SCOPES = ['system', 'volumegroup', 'volume'] as const;
export const LOCAL_SOURCE = 'local';

export type IdentityKind = (typeof IDENTITY_KINDS)[number];
export type IdentityState = (typeof IDENTITY_STATES)[number];
export type Permission = (typeof PERMISSIONS)[number];
export type Scope = (typeof SCOPES)[number];
/** Who suspended an identity. Each side lifts only its own hold. */
export type Hold = 'manager' | 'source';
export type Labels = Readonly<Record<string, string>>;

export interface IdentityRecord {
  readonly id: string;
  readonly name: string;
  readonly description: string | null;
  readonly kind: IdentityKind;
  /** `local`, or the name of an LDAP or OIDC source. */
  readonly source: string;
  readonly state: IdentityState;
  readonly holds: readonly Hold[];
  readonly stateReason: string | null;
  readonly stateChangedAt: number;
  /** For a person from a source: when their credentials stop unless the source vouches again. */
  readonly vouchedUntil: number | null;
  readonly role: string;
  /** A source's mappings leave the role alone once a manager has chosen it. */
  readonly roleSetByHand: boolean;
  readonly groupIds: readonly string[];
  /** The part of `groupIds` that the source added, and may take away. */
  readonly sourceGroupIds: readonly string[];
  readonly policyIds: readonly string[];
  readonly attributes: Labels;
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly string[];
  /** The key that it enrolled with, where that request came from, and the name of the person who made it. */
  readonly fingerprint: string | null;
  readonly enrolledFrom: string | null;
  readonly sponsor: string | null;
  /** Revoked, and a newer identity has taken the name. */
  readonly superseded: boolean;
  readonly createdAt: number;
}

export interface GroupRecord {
  readonly id: string;
  readonly name: string;
  readonly description: string | null;
  readonly policyIds: readonly string[];
  readonly builtIn: boolean;
  readonly createdAt: number;
}

export interface RoleRecord {
  /** The role's name. A role cannot be deleted while anything refers to it. */
  readonly id: string;
  readonly actions: readonly ApiAction[];
}

/** The current version of a policy document. */
export interface PolicyRecord {
  readonly id: string;
  readonly name: string;
  readonly document: unknown;
  readonly version: number;
  readonly builtIn: boolean;
  readonly createdAt: number;
  readonly updatedAt: number;
}

export interface VolumeGroupRecord {
  readonly id: string;
  readonly name: string;
  readonly labels: Labels;
  /** How many different people must approve an access request. One unless given. */
  readonly requiredApprovals?: number;
  readonly createdAt: number;
}

export interface VolumeRecord extends Omit<VolumeGroupRecord, 'requiredApprovals'> {
  readonly volumeGroupId: string;
}

/** An AccessPolicy. */
export interface GrantRecord {
  readonly id: string;
  readonly name: string | null;
  readonly subjectType: 'identity' | 'group';
  readonly subjectId: string;
  readonly scope: Scope;
  /** A volume or a volume group; null at system scope. */
  readonly targetId: string | null;
  readonly permissions: readonly Permission[];
  /** The access request whose approval made it. */
  readonly requestId?: string | null;
  readonly expiresAt: number | null;
  readonly createdAt: number;
}

/** How a credential came to be. One made with the help of another inherits this. */
export interface Provenance {
  /** The ids of the other identities that had a hand in obtaining it, and so may hold a copy. */
  readonly obtainedBy: readonly string[];
  /** False if it stems from a login's certificate, which must never lead to another certificate. */
  readonly renewable: boolean;
}

export interface CertificateRecord extends Provenance {
  /** The serial. */
  readonly id: string;
  /** SHA-256 of the DER, in hex. */
  readonly hash: string;
  readonly identityId: string;
  readonly authorityId: string;
  readonly usage: 'client' | 'server';
  /** A reset or a re-enrolment has taken it off its identity's quota. */
  readonly cleared: boolean;
  readonly notAfter: number;
  readonly revokedAt: number | null;
  readonly revocationReason: string | null;
}

export interface AuthorityRecord {
  readonly id: string;
  /** Only an intermediate signs leaves. An external CA is a company's, between its root and our intermediate. */
  readonly kind: 'root' | 'external' | 'intermediate';
  /**
   * A pending one is published but has issued nothing. A retired one is still trusted and still answers for what it
   * issued. Every CA under a revoked one is revoked too.
   */
  readonly state: 'pending' | 'active' | 'retired' | 'revoked';
  readonly parentId: string | null;
  /** PEM. */
  readonly certificate: string;
  /** For a root: its key, certified by the root before it. */
  readonly crossSigned: { readonly by: string; readonly certificate: string } | null;
  /** The earliest end in its chain. */
  readonly notAfter: number;
  /** When a pending intermediate takes over. */
  readonly activatesAt: number | null;
  readonly revokedAt: number | null;
  readonly revocationReason: string | null;
  readonly createdAt: number;
}

export interface SettingsRecord {
  readonly id: 'storage';
  readonly readOnly: boolean;
}
