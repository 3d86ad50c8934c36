import { isDnsName, sha256Hex, toPem } from '../../../../ca/index.js';
import type { IssuedCertificate } from '../../../api/certificates.js';
import { showTime } from '../../../api/fields.js';
import type { Config } from '../../../core/config/config.js';
import { certificates } from '../../../core/db/entity-tables.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { conflict, forbidden, invalid } from '../../../core/errors/refusal.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type Hosts, hostsOf } from '../../../policy/model/hosts.js';
import type { CertificateRecord, IdentityRecord, Provenance } from '../../../policy/model/records.js';
import { stateAt } from '../../../policy/model/status.js';
import { issuingAuthority } from '../authority/authority.js';
import { chainOf, chainPermits } from '../authority/chain.js';
import { nodeNames, serverCommonName } from '../authority/node-names.js';
import { refuseCompromisedKey } from './compromised-keys.js';
import { claimOwnCertificate } from './quota.js';

export interface CertificateRequest {
  /** A public key whose holder has proved possession. */
  readonly spki: Buffer;
  readonly usage?: CertificateRecord['usage'] | undefined;
  /** For a server certificate: which of the identity's DNS names and addresses. With neither given, all of both. */
  readonly dnsNames?: readonly string[] | undefined;
  readonly ipAddresses?: readonly string[] | undefined;
  /** For a client certificate: gives the identity's name as a DNS name too, where it can be one. */
  readonly nameAsDnsName?: boolean;
  readonly ttlSeconds?: number | undefined;
  /** A credential that the request rests on, besides the caller's. */
  readonly secondParentId?: string | null;
}

export function longestLifeSeconds(config: Config, { kind }: Pick<IdentityRecord, 'kind'>): number {
  if (kind !== 'user') return config.machineCertificateSeconds;
  return Math.max(config.userCertificateSeconds, config.maxUserCertificateSeconds);
}

function lifeSeconds(config: Config, { kind }: IdentityRecord, asked: number | undefined): number {
  const usual = kind === 'user' ? config.userCertificateSeconds : config.machineCertificateSeconds;
  const limit = longestLifeSeconds(config, { kind });
  if (asked !== undefined && asked > limit) {
    throw invalid('TTL_TOO_LONG', `ttlSeconds: a ${kind}'s certificate lasts at most ${limit} seconds`);
  }
  return asked ?? usual;
}

/** What `localhost` stands for. Any node may come to listen there, whatever today's nodes do. */
const LOCALHOST_ADDRESSES = ['127.0.0.1', '::1'];

/** Why the identity may not have a server certificate for this name or address, if it may not. */
export function serverNameFault(entities: Entities, identity: IdentityRecord, name: string): string | undefined {
  if (!hostsOf(identity).includes(name)) return 'is not among its dnsNames or ipAddresses';
  if (nodeNames.in(entities).get(name) || LOCALHOST_ADDRESSES.includes(name)) return "is kept for certgate's own nodes";
  const issuer = issuingAuthority(entities);
  return issuer && !chainPermits(entities, issuer.id, name) ? "is outside the CA's name constraints" : undefined;
}

const NO_HOSTS: Hosts = { dnsNames: [], ipAddresses: [] };

function serverHosts(
  entities: Entities,
  identity: IdentityRecord,
  asked: Pick<CertificateRequest, keyof Hosts>,
): Hosts {
  const { dnsNames = [], ipAddresses = [] } = asked.dnsNames || asked.ipAddresses ? asked : identity;
  const hosts = {
    dnsNames: [...new Set(dnsNames.map((name) => name.toLowerCase()))],
    ipAddresses: [...new Set(ipAddresses)],
  };
  if (hostsOf(hosts).length === 0) {
    throw conflict('NO_DNS_NAMES', `"${identity.name}" has no dnsNames or ipAddresses to be a server for`);
  }
  const misplaced = hosts.dnsNames.find((name) => identity.ipAddresses.includes(name));
  if (misplaced) throw invalid('INVALID_REQUEST', `dnsNames: ${misplaced} is an address; ask for it in ipAddresses`);
  for (const name of hostsOf(hosts)) {
    const fault = serverNameFault(entities, identity, name);
    if (fault)
      throw forbidden('NAME_NOT_ALLOWED', `"${identity.name}" may not be a server for ${name}, which ${fault}`);
  }
  return hosts;
}

function clientNames(entities: Entities, { name }: IdentityRecord): string[] {
  const issuer = issuingAuthority(entities);
  const fits = isDnsName(name) && !name.includes('*') && issuer && chainPermits(entities, issuer.id, name);
  return fits ? [name.toLowerCase()] : [];
}

/** Signs and stages a certificate. Whether the actor may have it is the caller's to judge: see `obtainCertificate`. */
export async function issueCertificate(
  unit: UnitOfWork,
  authority: Authority,
  identity: IdentityRecord,
  { spki, usage = 'client', dnsNames, ipAddresses, nameAsDnsName, ttlSeconds, secondParentId }: CertificateRequest,
  { obtainedBy, renewable }: Provenance,
): Promise<IssuedCertificate> {
  const { entities, now } = unit;
  const ttlMs = lifeSeconds(authority.config, identity, ttlSeconds) * 1000;
  const state = stateAt(identity, now);
  if (state !== 'ACTIVE') throw conflict('WRONG_STATE', `"${identity.name}" is ${state}, so it gets no certificate`);
  const fingerprint = sha256Hex(spki);
  refuseCompromisedKey(entities, fingerprint);
  const hosts = usage === 'server' ? serverHosts(entities, identity, { dnsNames, ipAddresses }) : NO_HOSTS;
  if (unit.caller?.identityId === identity.id) claimOwnCertificate(unit, authority.config, identity);
  const { serial, der, notBefore, notAfter, authorityId } = await authority.signIn(unit, {
    spki,
    commonName: usage === 'server' ? serverCommonName(hosts.dnsNames) : identity.name,
    usage,
    dnsNames: usage === 'client' && nameAsDnsName ? clientNames(entities, identity) : hosts.dnsNames,
    ipAddresses: hosts.ipAddresses,
    now,
    ttlMs,
  });
  const record: CertificateRecord = {
    id: serial,
    hash: sha256Hex(der),
    identityId: identity.id,
    authorityId,
    usage,
    obtainedBy,
    renewable,
    cleared: false,
    notAfter,
    revokedAt: null,
    revocationReason: null,
  };
  unit.put(certificates, record, { notBefore: new Date(notBefore), fingerprint, ...hosts, der });
  recordLineage(unit, { kind: 'certificate', id: serial, identityId: identity.id, obtainedBy, secondParentId });
  const shown = { serial, notAfter: showTime(notAfter) };
  unit.audit('iam:IssueCertificate', `identity:${identity.name}`, {
    ...shown,
    usage,
    fingerprint,
    ...(usage === 'server' && hosts),
  });
  return { ...shown, certificate: toPem('CERTIFICATE', der), chain: chainOf(entities, authorityId) };
}

/** Issues a certificate with the actor's permissions, under the rules for obtaining a credential. */
export function obtainCertificate(
  unit: UnitOfWork,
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
