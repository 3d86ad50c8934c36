import { sql } from 'kysely';
import type { Db } from '../db/tables.js';
import { type CredentialKind, unendedCredentials } from './credentials.js';

/**
 * Forgets the ended credentials that nothing descends from, and the last use of all ended ones. A certificate's record
 * stays as long as the certificate's own row, as its key may turn out to be compromised long after it expired. One
 * from before lineage stays for good, since no row says what may descend from it.
 */
export async function pruneLineage(db: Db, kinds: readonly CredentialKind[], now: number): Promise<void> {
  const unended = unendedCredentials(kinds, now);
  await sql`
    delete from lineage where not (kind = 'certificate' and exists (select from certificates where id = lineage.id))
      and assumed_until is null
      and not exists (select from ${unended} stored where stored.id = lineage.id)
      and not exists (select from lineage child where child.parent_id = lineage.id)
      and not exists (select from lineage child where child.second_parent_id = lineage.id)
  `.execute(db);
  await sql`
    delete from credential_uses where not exists (select from ${unended} stored where stored.id = credential_uses.id)
  `.execute(db);
}
