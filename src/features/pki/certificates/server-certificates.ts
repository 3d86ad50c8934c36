import { sql } from 'kysely';
import { certificates, identities } from '../../../core/db/entity-tables.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import { hostsOf } from '../../../policy/model/hosts.js';
import type { CertificateRecord } from '../../../policy/model/records.js';
import { revokeCertificate } from './revoke.js';

/** The unexpired server certificates that hold any of these names or addresses, revoked or not. */
export async function serverCertificatesFor(unit: UnitOfWork, names: readonly string[]): Promise<CertificateRecord[]> {
  const { rows } = await sql<{ id: string }>`
    select id from certificates where usage = 'server' and not_after > ${new Date(unit.now)}
      and (dns_names || ip_addresses) && ${names}
    order by not_after desc
  `.execute(unit.tx);
  return rows.flatMap(({ id }) => unit.current(certificates, id) ?? []);
}

/** Taking a name or an address from an identity revokes its certificates for that. */
export const withdrawnNames: WriteRule = async (unit) => {
  for (const { id, before, after } of unit.changes(identities)) {
    const gone = hostsOf(before).filter((host) => !hostsOf(after).includes(host));
    if (gone.length === 0) continue;
    for (const certificate of await serverCertificatesFor(unit, gone)) {
      const live = certificate.identityId === id && certificate.revokedAt === null;
      if (live) revokeCertificate(unit, certificate, 'affiliationChanged');
    }
  }
};
