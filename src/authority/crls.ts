import { sql } from 'kysely';
import { buildCrl, type CrlEntry, type RevocationReason } from '../../ca/index.js';
import { authorities, certificates, identities } from '../db/directory-mirrors.js';
import type { Directory } from '../policy/directory.js';
import type { AuthorityRecord } from '../policy/records.js';
import type { Core } from '../server/core.js';

const VALID_MS = 24 * 3_600_000;
const REISSUE_MS = 3_600_000;

function entriesOf(directory: Directory, authorityId: string): CrlEntry[] {
  const revoked = directory.certificates.findAll('revokedUnder', authorityId).map((certificate) => ({
    serial: certificate.id,
    revokedAt: certificate.revokedAt ?? 0,
    reason: certificate.revocationReason as RevocationReason,
  }));
  const held = directory.identities.findAll('inactiveState', 'SUSPENDED').flatMap((identity) =>
    directory.certificates
      .findAll('identity', identity.id)
      .filter((certificate) => certificate.authorityId === authorityId && certificate.revokedAt === null)
      .map(({ id }): CrlEntry => ({ serial: id, revokedAt: identity.stateChangedAt, reason: 'certificateHold' })),
  );
  return [...revoked, ...held];
}

/** Gives each CA's CRL as DER, or undefined without its key. One is built when it is asked for after a change. */
export function createCrls({
  db,
  replica,
  authority,
  clock,
}: Core): (ca: AuthorityRecord) => Promise<Buffer | undefined> {
  const built = new Map<string, { at: number; der: Promise<Buffer | undefined> }>();
  replica.watch(authorities, () => built.clear());
  replica.watch(certificates, (_, after) => void (after?.revokedAt && built.clear()));
  replica.watch(identities, (before, after) => {
    if ((before?.state === 'SUSPENDED') !== (after?.state === 'SUSPENDED')) built.clear();
  });
  replica.follow((commit) => void (commit === 'reloaded' && built.clear()));

  async function build(ca: AuthorityRecord): Promise<Buffer | undefined> {
    const issuer = authority.issuerOf(replica.directory, ca);
    if (!issuer) return undefined;
    // The number is at least the time, so that it still rises after a restore. The entries are read while its row is
    // locked, so that a higher number never goes with older entries.
    const { number, entries } = await db.transaction().execute(async (tx) => {
      const { rows } = await sql<{ number: number }>`
        insert into crl_numbers (authority_id, number) values (${ca.id}, ${clock()})
        on conflict (authority_id) do update set number = greatest(crl_numbers.number + 1, excluded.number)
        returning number
      `.execute(tx);
      await replica.current();
      return { number: BigInt(rows[0]?.number ?? 0), entries: entriesOf(replica.directory, ca.id) };
    });
    const now = clock();
    return buildCrl(issuer, { number, now, nextUpdate: now + VALID_MS, entries });
  }

  return (ca) => {
    const cached = built.get(ca.id);
    if (cached && clock() - cached.at < REISSUE_MS) return cached.der;
    const der = build(ca);
    built.set(ca.id, { at: clock(), der });
    der.catch(() => built.delete(ca.id));
    return der;
  };
}
