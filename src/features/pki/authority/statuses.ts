import type { CrlEntry, RevocationReason } from '../../../../ca/index.js';
import { certificates } from '../../../core/db/entity-tables.js';
import { ANY_SOURCE, type Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord, CertificateRecord, IdentityRecord } from '../../../policy/model/records.js';
import { stateAt } from '../../../policy/model/status.js';
import { certificateOf, type Hierarchy } from './chain.js';

// What CRLs and OCSP say about a certificate. Both ask here, so they cannot disagree.

export type Revocation = Omit<CrlEntry, 'serial'>;

/** An identity's certificate, or a node's, which has no identity and ends only with its CA. */
export type Leaf = Pick<CertificateRecord, 'id' | 'authorityId' | 'revokedAt' | 'revocationReason'> & {
  readonly identityId: string | null;
};

export function recordedRevocation(
  record: Pick<Leaf, 'revokedAt' | 'revocationReason'> | undefined,
): Revocation | undefined {
  if (!record || record.revokedAt === null) return undefined;
  return { revokedAt: record.revokedAt, reason: (record.revocationReason ?? 'unspecified') as RevocationReason };
}

/** Some verifiers ignore a revocation until its date, so one that a wrong clock dated in the future is shown as now. */
export const asOf = ({ revokedAt, reason }: Revocation, now: number): Revocation => ({
  revokedAt: Math.min(revokedAt, now),
  reason,
});

export function revocationOf(entities: Entities, leaf: Leaf, now: number): Revocation | undefined {
  const final = recordedRevocation(leaf) ?? recordedRevocation(entities.authorities.get(leaf.authorityId));
  if (final || leaf.identityId === null) return final;
  const owner = entities.identities.get(leaf.identityId);
  if (!owner || stateAt(owner, now) === 'ACTIVE') return undefined;
  const revokedAt = owner.state === 'ACTIVE' ? (owner.vouchedUntil ?? now) : owner.stateChangedAt;
  return { revokedAt, reason: owner.state === 'REVOKED' ? 'privilegeWithdrawn' : 'certificateHold' };
}

/** The CAs that this one has certified, each with the serial of that certificate. */
export function certifiedBy(hierarchy: Hierarchy, id: string): { serial: string; authority: AuthorityRecord }[] {
  return [...hierarchy.authorities.values()].flatMap((authority) => {
    const { parentId, crossSigned } = authority;
    const signed = parentId === id ? authority : crossSigned?.by === id && crossSigned;
    return signed ? { serial: certificateOf(signed).serial, authority } : [];
  });
}

/**
 * When the next person from a source is suspended because it no longer vouches for them, which happens without any
 * write.
 */
export function nextLapse(entities: Entities, now: number): number {
  let next = Number.POSITIVE_INFINITY;
  for (const { vouchedUntil } of entities.identities.findAll('vouchedBy', ANY_SOURCE)) {
    if (vouchedUntil !== null && vouchedUntil > now) next = Math.min(next, vouchedUntil);
  }
  return next;
}

function* issuedBy(entities: Entities, authorityId: string): Iterable<CertificateRecord> {
  for (const certificate of entities.certificates.values())
    if (certificate.authorityId === authorityId) yield certificate;
}

function suspended({ identities }: Entities, now: number): IdentityRecord[] {
  const lapsed = (identity: IdentityRecord) => identity.state === 'ACTIVE' && stateAt(identity, now) === 'SUSPENDED';
  return [
    ...identities.findAll('inactiveState', 'SUSPENDED'),
    ...identities.findAll('vouchedBy', ANY_SOURCE).filter(lapsed),
  ];
}

function candidates(entities: Entities, { id, state }: AuthorityRecord, now: number): Iterable<CertificateRecord> {
  if (state === 'revoked') return issuedBy(entities, id);
  const found = entities.certificates.findAll('revokedUnder', id);
  for (const identity of suspended(entities, now)) {
    for (const certificate of entities.certificates.findAll('identity', identity.id)) {
      if (certificate.authorityId === id && certificate.revokedAt === null) found.push(certificate);
    }
  }
  return found;
}

/** A CA's CRL entries as of this moment. `nodeLeaves` are the nodes' certificates under it. */
export function crlEntries(
  entities: Entities,
  ca: AuthorityRecord,
  nodeLeaves: readonly Leaf[],
  now: number,
): CrlEntry[] {
  const entries: CrlEntry[] = [];
  const add = (serial: string, revocation: Revocation | undefined) => {
    if (revocation) entries.push({ serial, ...asOf(revocation, now) });
  };
  for (const { serial, authority } of certifiedBy(entities, ca.id)) add(serial, recordedRevocation(authority));
  if (ca.kind !== 'intermediate') return entries;
  // RFC 5280 3.3: an entry may go once it has been on a CRL that was issued after the certificate's end.
  const endedAfter = now - (certificates.forget?.byMs ?? 0);
  for (const leaf of candidates(entities, ca, now)) {
    if (leaf.notAfter >= endedAfter) add(leaf.id, revocationOf(entities, leaf, now));
  }
  for (const leaf of nodeLeaves) add(leaf.id, revocationOf(entities, leaf, now));
  return entries;
}
