import { sha256Hex, toPem } from '../../ca/index.js';
import type { IssuedCertificate } from '../api/certificates.js';
import { showTime } from '../api/fields.js';
import type { Authority } from '../authority/authority.js';
import { chainOf } from '../authority/chain.js';
import { type Config, ownHostnames } from '../config/config.js';
import { certificates } from '../db/directory-mirrors.js';
import { obtainCredential } from '../delegation/credentials.js';
import type { CertificateRecord, IdentityRecord, Provenance } from '../policy/records.js';
import { stateAt } from '../policy/standing.js';
import { conflict, forbidden, invalid } from '../refusal.js';
import type { Unit } from '../writes/unit.js';

export interface CertificateRequest {
  /** A public key whose holder has proved possession. */
  readonly spki: Buffer;
  readonly usage?: CertificateRecord['usage'] | undefined;
  /** For a server certificate: which of the identity's DNS names. All unless given. */
  readonly dnsNames?: readonly string[] | undefined;
  readonly ttlSeconds?: number | undefined;
}

function lifeSeconds(config: Config, { kind }: IdentityRecord, asked: number | undefined): number {
  const usual = kind === 'user' ? config.userCertificateSeconds : config.machineCertificateSeconds;
  const limit = kind === 'user' ? Math.max(usual, config.maxUserCertificateSeconds) : usual;
  if (asked !== undefined && asked > limit) {
    throw invalid('TTL_TOO_LONG', `ttlSeconds: a ${kind}'s certificate lasts at most ${limit} seconds`);
  }
  return asked ?? usual;
}

function serverNames(config: Config, identity: IdentityRecord, asked = identity.dnsNames): readonly string[] {
  if (asked.length === 0) throw conflict('NO_DNS_NAMES', `"${identity.name}" has no dnsNames to be a server for`);
  const own = ownHostnames(config);
  const refused = asked.find((name) => !identity.dnsNames.includes(name) || own.includes(name));
  if (refused !== undefined)
    throw forbidden('NAME_NOT_ALLOWED', `"${identity.name}" may not be a server for ${refused}`);
  return asked;
}

/** Signs and stages a certificate. Whether the actor may have it is the caller's to judge: see `obtainCertificate`. */
export async function issueCertificate(
  unit: Unit,
  authority: Authority,
  identity: IdentityRecord,
  { spki, usage = 'client', dnsNames, ttlSeconds }: CertificateRequest,
  { obtainedBy, renewable }: Provenance,
): Promise<IssuedCertificate> {
  const { directory, now } = unit;
  const ttlMs = lifeSeconds(authority.config, identity, ttlSeconds) * 1000;
  const state = stateAt(identity, now);
  if (state !== 'ACTIVE') throw conflict('WRONG_STATE', `"${identity.name}" is ${state}, so it gets no certificate`);
  const { serial, der, notBefore, notAfter, authorityId } = await authority.sign(directory, {
    spki,
    commonName: identity.name,
    usage,
    dnsNames: usage === 'server' ? serverNames(authority.config, identity, dnsNames) : [],
    now,
    ttlMs,
  });
  const fingerprint = sha256Hex(spki);
  const record: CertificateRecord = {
    id: serial,
    hash: sha256Hex(der),
    identityId: identity.id,
    authorityId,
    usage,
    obtainedBy,
    renewable,
    notAfter,
    revokedAt: null,
    revocationReason: null,
  };
  unit.put(certificates, record, { notBefore: new Date(notBefore), fingerprint, der });
  const shown = { serial, notAfter: showTime(notAfter) };
  unit.audit('iam:IssueCertificate', `identity:${identity.name}`, { ...shown, usage, fingerprint });
  return { ...shown, certificate: toPem('CERTIFICATE', der), chain: chainOf(directory, authorityId) };
}

/** Issues a certificate on the actor's authority, under the rules for obtaining a credential. */
export function obtainCertificate(
  unit: Unit,
  authority: Authority,
  identity: IdentityRecord,
  request: CertificateRequest,
): Promise<IssuedCertificate> {
  const provenance = obtainCredential(unit, identity);
  if (!provenance.renewable) {
    throw forbidden('NOT_RENEWABLE', "a login's credential cannot be traded for a certificate; log in again");
  }
  return issueCertificate(unit, authority, identity, request, provenance);
}
