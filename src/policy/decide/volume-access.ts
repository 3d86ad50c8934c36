import type { RequestContext } from '../documents/statement.js';
import type { Entities } from '../model/entities.js';
import { NO_GRANTS, WHOLE_SYSTEM } from '../model/grant-table.js';
import type { CertificateRecord, GrantRecord, IdentityRecord, Permission, VolumeRecord } from '../model/records.js';
import { volumeResource } from '../model/resources.js';
import { certificateFault, identityFault } from '../model/status.js';
import { evaluate, type Request, type Rule } from './evaluator.js';

export const REASONS = [
  'GRANTED',
  'NO_GRANT',
  'EXPLICIT_DENY',
  'IDENTITY_UNKNOWN',
  'IDENTITY_PENDING',
  'IDENTITY_SUSPENDED',
  'IDENTITY_REVOKED',
  'CERTIFICATE_UNKNOWN',
  'CERTIFICATE_REVOKED',
  'CERTIFICATE_EXPIRED',
  'VOLUME_UNKNOWN',
  'READ_ONLY',
  'EVALUATION_ERROR',
] as const;

export type Reason = (typeof REASONS)[number];

export interface Decision {
  readonly allowed: boolean;
  readonly reason: Reason;
  readonly policy?: Rule;
}

/** Whom a check is about: an identity, and the certificate that it showed, if any. Undefined where unknown. */
export type Subject =
  | { readonly by: 'name'; readonly identity: IdentityRecord | undefined }
  | {
      readonly by: 'certificate';
      readonly identity: IdentityRecord | undefined;
      readonly certificate: CertificateRecord | undefined;
    };

export interface VolumeRequest {
  readonly volume: string;
  readonly permission: Permission;
  readonly context?: RequestContext | undefined;
  readonly sessionPolicy?: Request['sessionPolicy'];
}

/** How policy documents name each permission, in canonical form. */
export const VOLUME_ACTIONS: Record<Permission, string> = {
  read: 'volume:read',
  write: 'volume:write',
  delete: 'volume:delete',
};

const NO_CONTEXT: RequestContext = {};
const refuse = (reason: Reason): Decision => ({ allowed: false, reason });

export function subjectNamed(entities: Entities, name: string): Subject {
  return { by: 'name', identity: entities.identityNamed(name) };
}

/** A server certificate proves a host's name to its clients, and nothing to us. */
export function subjectHolding(entities: Entities, found: CertificateRecord | undefined): Subject {
  const certificate = found?.usage === 'client' ? found : undefined;
  return { by: 'certificate', certificate, identity: certificate && entities.identities.get(certificate.identityId) };
}

export function subjectWithHash(entities: Entities, hash: string): Subject {
  return subjectHolding(entities, entities.certificates.find('hash', hash));
}

/** Why the subject can have no access at all; undefined if its status allows access. */
export function subjectFault(entities: Entities, subject: Subject, now: number): Reason | undefined {
  const { identity } = subject;
  if (subject.by === 'name') return identity ? identityFault(identity, now) : 'IDENTITY_UNKNOWN';
  if (!identity || !subject.certificate) return 'CERTIFICATE_UNKNOWN';
  return identityFault(identity, now) ?? certificateFault(entities, subject.certificate, now);
}

export function grantAllows(grant: GrantRecord, permission: Permission, now: number): boolean {
  return grant.permissions.includes(permission) && (grant.expiresAt === null || grant.expiresAt > now);
}

/** The targets whose grants reach a volume, narrowest first. */
export function targetsOver(volume: VolumeRecord): string[] {
  return [volume.id, volume.volumeGroupId, WHOLE_SYSTEM];
}

function findGrant(
  entities: Entities,
  identity: IdentityRecord,
  volume: VolumeRecord,
  permission: Permission,
  now: number,
): GrantRecord | undefined {
  const allows = (grant: GrantRecord) => grantAllows(grant, permission, now);
  for (const target of targetsOver(volume)) {
    const bySubject = entities.grants.on(target);
    if (bySubject === NO_GRANTS) continue;
    const own = bySubject.get(identity.id)?.find(allows);
    if (own) return own;
    for (const groupId of identity.groupIds) {
      const inherited = bySubject.get(groupId)?.find(allows);
      if (inherited) return inherited;
    }
  }
  return undefined;
}

/**
 * May the subject do this to that volume? Reports the first that applies: identity, certificate, volume, read-only,
 * Deny, grant.
 */
export function checkVolume(entities: Entities, subject: Subject, request: VolumeRequest, now: number): Decision {
  const { identity } = subject;
  const fault = subjectFault(entities, subject, now);
  if (fault || !identity) return refuse(fault ?? 'IDENTITY_UNKNOWN');
  const volume = entities.volumes.find('name', request.volume);
  if (!volume) return refuse('VOLUME_UNKNOWN');
  const { permission, sessionPolicy, context = NO_CONTEXT } = request;
  if (permission !== 'read' && entities.settings.get('storage')?.readOnly) return refuse('READ_ONLY');

  const grant = findGrant(entities, identity, volume, permission, now);
  const resource = () => volumeResource(entities, volume);
  const verdict = evaluate(
    entities,
    { identity, action: VOLUME_ACTIONS[permission], resource, context, now, sessionPolicy },
    grant && { type: 'accessPolicy', id: grant.id },
  );
  switch (verdict.effect) {
    case 'allow':
      return { allowed: true, reason: 'GRANTED', policy: verdict.rule };
    case 'deny':
      return { allowed: false, reason: 'EXPLICIT_DENY', policy: verdict.rule };
    case 'error':
      return { allowed: false, reason: 'EVALUATION_ERROR', policy: verdict.rule };
    case 'none':
      return refuse('NO_GRANT');
  }
}
