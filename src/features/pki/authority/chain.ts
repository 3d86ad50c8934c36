import {
  type CertificateInfo,
  parseCertificate,
  permitsClient,
  permitsHost,
  readCertificates,
} from '../../../../ca/index.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';

/** The CAs as the entities have them, or as a write would leave them. */
export interface Hierarchy {
  readonly authorities: Pick<Entities['authorities'], 'get' | 'values'>;
}

const parsed = new Map<string, CertificateInfo>();

/** For the certificates of stored CAs, which are few. */
export function certificateOf({ certificate }: { readonly certificate: string }): CertificateInfo {
  const info = parsed.get(certificate) ?? parseCertificate(Buffer.concat(readCertificates(certificate)));
  parsed.set(certificate, info);
  return info;
}

/** The CA and those above it, with the root last. */
export function lineage(hierarchy: Hierarchy, id: string | null): AuthorityRecord[] {
  const authority = id === null ? undefined : hierarchy.authorities.get(id);
  return authority ? [authority, ...lineage(hierarchy, authority.parentId)] : [];
}

export function intermediateIn(hierarchy: Hierarchy, state: 'pending' | 'active'): AuthorityRecord | undefined {
  return [...hierarchy.authorities.values()].find((one) => one.kind === 'intermediate' && one.state === state);
}

/**
 * A CA that came with a pending intermediate, which was then revoked. It is not revoked itself, since it may be a
 * company's, and is pending again once another intermediate is imported under it.
 */
export function isAbandoned(hierarchy: Hierarchy, { id, state }: AuthorityRecord): boolean {
  if (state !== 'pending') return false;
  return !lineage(hierarchy, intermediateIn(hierarchy, 'pending')?.id ?? null).some((above) => above.id === id);
}

/** Whether the CA and all above it have begun. One that has not was made by a clock that ran ahead. */
export function hasBegun(hierarchy: Hierarchy, id: string, now: number): boolean {
  return lineage(hierarchy, id).every((authority) => certificateOf(authority).notBefore <= now);
}

export function chainPermits(hierarchy: Hierarchy, id: string, host: string): boolean {
  return lineage(hierarchy, id).every((authority) => permitsHost(certificateOf(authority), host));
}

export function chainPermitsClient(hierarchy: Hierarchy, id: string, name: string): boolean {
  return lineage(hierarchy, id).every((authority) => permitsClient(certificateOf(authority), name));
}

/** Roots first, and then the oldest first. */
export function unexpiredAuthorities(entities: Entities, now: number): AuthorityRecord[] {
  return [...entities.authorities.values()]
    .filter(({ notAfter }) => notAfter > now)
    .sort(
      (a, b) =>
        Number(b.kind === 'root') - Number(a.kind === 'root') || a.createdAt - b.createdAt || a.id.localeCompare(b.id),
    );
}

/** The CAs that verifiers should know. */
export function trustedAuthorities(entities: Entities, now: number): AuthorityRecord[] {
  return unexpiredAuthorities(entities, now).filter((ca) => ca.state !== 'revoked' && !isAbandoned(entities, ca));
}

export function trustBundle(entities: Entities, now: number): string {
  return trustedAuthorities(entities, now)
    .map(({ certificate }) => certificate)
    .join('');
}

/** A root as the root before it certified it, while that one is trusted. Otherwise empty. */
export function crossCertificateOf(entities: Entities, { crossSigned }: AuthorityRecord): string {
  return crossSigned && entities.authorities.get(crossSigned.by)?.state !== 'revoked' ? crossSigned.certificate : '';
}

/** The CAs from this one up to its root, as PEM. While the root before that is trusted, the chain leads on to it. */
export function chainOf(entities: Entities, authorityId: string | null): string {
  return lineage(entities, authorityId)
    .map((ca) => (ca.kind === 'root' ? crossCertificateOf(entities, ca) : ca.certificate))
    .join('');
}
