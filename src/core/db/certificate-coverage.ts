import { type SqlBool, sql } from 'kysely';
import type { CertificateGap } from '../../api/identities.js';
import type { Filter } from './listing.js';
import type { Db } from './tables.js';

// SQL over the rows of `identities`, for finding those that can no longer connect.

const clientCertificates = sql`certificates where identity_id = identities.id and usage = 'client'`;
const revoked = sql`(revoked_at is not null or authority_id in (select id from authorities where state = 'revoked'))`;

export const lacksValidCertificate = (now: number) =>
  sql<SqlBool>`not exists (select from ${clientCertificates} and not_after >= ${new Date(now)} and not ${revoked})`;

/** For an identity without a valid client certificate: what became of its latest. */
export const certificateGap = sql<CertificateGap>`coalesce((
  select case when ${revoked} then 'revoked' else 'expired' end from ${clientCertificates}
  order by not_before desc, not_after desc limit 1
), 'none')`;

export async function countMachinesWithoutCertificate(
  db: Db,
  now: number,
  among?: Filter,
): Promise<Record<CertificateGap, number>> {
  const { rows } = await sql<{ gap: CertificateGap; count: number }>`
    select ${certificateGap} as gap, count(*) from identities
    where kind = 'machine' and state = 'ACTIVE' and ${lacksValidCertificate(now)} and ${among ?? true} group by 1
  `.execute(db);
  const count = (wanted: CertificateGap) => rows.find(({ gap }) => gap === wanted)?.count ?? 0;
  return { expired: count('expired'), revoked: count('revoked'), none: count('none') };
}
