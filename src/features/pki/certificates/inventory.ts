import { type SqlBool, sql } from 'kysely';
import { toPem } from '../../../../ca/index.js';
import type { Certificate, certificateEndpoints } from '../../../api/certificates.js';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { certificates } from '../../../core/db/entity-tables.js';
import { equals, type Filter, listRecords } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { found } from '../../../core/errors/refusal.js';
import { ofVisibleOwners, shownByOwner } from '../../../core/plugin/visible-lists.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { CertificateRecord } from '../../../policy/model/records.js';
import { chainOf } from '../authority/chain.js';

// The inventory reads the database, which also has the certificates that ended too long ago to be held in memory.

interface Stored {
  status: Certificate['status'];
  notBefore: string;
  fingerprint: string;
  dnsNames: string[];
  ipAddresses: string[];
  obtainedBy: string[];
  der: string | null;
}

const statusAt = (now: Date) => sql`case
  when revoked_at is not null or authority_id in (select id from authorities where state = 'revoked') then 'revoked'
  when not_after < ${now} then 'expired'
  when exists (
    select from identities owner
    where owner.id = identity_id and (owner.state <> 'ACTIVE' or owner.vouched_until <= ${now})
  ) then 'suspended'
  else 'valid' end`;

const stored = (now: number, withDer: boolean) => sql<Stored>`json_build_object(
  'status', ${statusAt(new Date(now))}, 'notBefore', not_before, 'fingerprint', fingerprint,
  'obtainedBy', coalesce((select obtained_by from lineage where id = certificates.id), obtained_by),
  'dnsNames', dns_names, 'ipAddresses', ip_addresses, 'der', ${withDer ? sql`encode(der, 'hex')` : sql`null`})`;

function show(
  entities: Entities,
  record: CertificateRecord,
  { status, notBefore, fingerprint, dnsNames, ipAddresses, obtainedBy }: Stored,
): Certificate {
  const nameOf = (id: string) => entities.identities.get(id)?.name ?? id;
  const ended = record.revokedAt === null ? (entities.authorities.get(record.authorityId) ?? record) : record;
  return {
    serial: record.id,
    identity: nameOf(record.identityId),
    usage: record.usage,
    dnsNames,
    ipAddresses,
    status,
    fingerprint,
    issuer: record.authorityId,
    notBefore: showTime(Date.parse(notBefore)),
    notAfter: showTime(record.notAfter),
    revokedAt: showTime(ended.revokedAt),
    revocationReason: ended.revocationReason,
    obtainedBy: obtainedBy.map(nameOf),
  };
}

export function listCertificates(
  db: Db,
  visibility: Visibility,
  { identity, status, expiresBefore, ...page }: QueryOf<typeof certificateEndpoints.listCertificates>,
): Promise<Page<Certificate>> {
  const { entities, now } = visibility;
  const where: Filter[] = [
    equals('identityId', identity && (entities.identityNamed(identity)?.id ?? '')),
    status && sql<SqlBool>`${statusAt(new Date(now))} = ${status}`,
    expiresBefore === undefined ? undefined : sql<SqlBool>`not_after < ${new Date(expiresBefore)}`,
  ];
  const extra = stored(now, false);
  return listRecords(db, certificates, {
    page,
    orderBy: 'notAfter',
    where,
    // For one identity's, the route has asked about that identity.
    shown: identity ? undefined : shownByOwner(visibility, visibility.identitiesListed('iam:ListCertificates')),
    extra,
    show: (...row) => show(entities, ...row),
  });
}

export async function getCertificate(db: Db, entities: Entities, serial: string, now: number) {
  const { items } = await listRecords(db, certificates, {
    page: { limit: 1 },
    orderBy: 'id',
    where: [equals('id', serial)],
    extra: stored(now, true),
    show: (record, extra) => ({
      ...show(entities, record, extra),
      certificate: toPem('CERTIFICATE', Buffer.from(extra.der ?? '', 'hex')),
      chain: chainOf(entities, record.authorityId),
    }),
  });
  return found(items[0], 'certificate', serial);
}

export async function countExpiries(db: Db, visibility: Visibility): Promise<number[]> {
  const { now } = visibility;
  const visible = await ofVisibleOwners(visibility, visibility.identitiesListed('iam:ListCertificates'));
  const { rows } = await sql<{ day: number; count: number }>`
    select floor(extract(epoch from last - ${new Date(now)}) / 86400)::int as day, count(*) from (
      select max(not_after) as last from certificates join identities owner on owner.id = identity_id
      where revoked_at is null and not_after > ${new Date(now)} and owner.state = 'ACTIVE' and ${visible ?? true}
      group by identity_id, usage
    ) newest group by day
  `.execute(db);
  return Array.from({ length: 30 }, (_, day) => rows.find((row) => row.day === day)?.count ?? 0);
}
