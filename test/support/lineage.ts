import { sql } from 'kysely';
import { findCredentials } from '../../src/core/lineage/credentials.js';

/**
 * The credentials that no remedy could trace. Every test server looks for them as it stops, so a route that forgets
 * `recordLineage` fails whichever test calls it.
 */
export async function credentialsWithoutLineage({ db, credentialKinds, clock }) {
  const found = await findCredentials(db, credentialKinds, clock(), { where: [sql`lineage.id is null`] });
  return found.map(({ kind, id }) => `the ${kind} ${id}`);
}
