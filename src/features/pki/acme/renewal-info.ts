import { sql } from 'kysely';
import { parseCertificate, parseSerial } from '../../../../ca/index.js';
import { showTime } from '../../../api/fields.js';
import type { Db } from '../../../core/db/tables.js';
import { found, invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { jsonReply, type Reply } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';

const HOUR_MS = 3_600_000;
const CERTIFICATE_ID = /^([\w-]{2,86})\.([\w-]{2,27})$/;

interface StoredCertificate {
  readonly identityId: string;
  readonly authorityId: string;
  readonly revokedAt: Date | null;
  readonly der: Buffer;
}

/** RFC 9773 section 4.1: the issuer's key identifier and the serial, each in base64url. Expired ones are found too. */
export async function certificateWithId(db: Db, entities: Entities, id: string) {
  const [, keyId, serial] = CERTIFICATE_ID.exec(id) ?? [];
  const hex = Buffer.from(serial ?? '', 'base64url').toString('hex');
  if (!keyId || Buffer.from(hex, 'hex').toString('base64url') !== serial) {
    throw invalid(
      'INVALID_REQUEST',
      'a certificate is named by its authority key identifier, a dot and its serial, in base64url',
    );
  }
  const { rows } = await sql<StoredCertificate>`
    select identity_id, authority_id, revoked_at, der from certificates where id = ${parseSerial(hex)}
  `.execute(db);
  const [row] = rows;
  const certificate = row && parseCertificate(row.der);
  if (!row || certificate?.authorityKeyId?.toString('base64url') !== keyId) return undefined;
  const revoked = row.revokedAt !== null || entities.authorities.get(row.authorityId)?.state === 'revoked';
  return { ...certificate, identityId: row.identityId, revoked };
}

/** RFC 9773 section 4.2. A window that lies in the past has the client renew at once. */
export async function renewalInfo({ db, replica, clock }: Core, id: string): Promise<Reply> {
  const { notBefore, notAfter, revoked } = found(await certificateWithId(db, replica.entities, id), 'certificate', id);
  const life = notAfter - notBefore;
  const [start, end] = revoked
    ? [clock() - 2 * HOUR_MS, clock() - HOUR_MS]
    : [notBefore + (life * 2) / 3, notBefore + (life * 3) / 4];
  const askAgainMs = Math.min(Math.max(life / 24, 60_000), HOUR_MS);
  return jsonReply(
    200,
    { suggestedWindow: { start: showTime(Math.floor(start)), end: showTime(Math.floor(end)) } },
    { 'retry-after': String(Math.floor(askAgainMs / 1000)) },
  );
}
