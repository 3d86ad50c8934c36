import { type RawBuilder, type SqlBool, sql } from 'kysely';
import { identities } from '../db/entity-tables.js';
import { forbidden } from '../errors/refusal.js';
import {
  type CredentialKind,
  credentialFilters,
  endCredentials,
  findCredentials,
  type StoredCredential,
} from '../lineage/credentials.js';
import { handsInCallersCredential } from '../lineage/store.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import { couldBeObtained } from './credentials.js';
import type { Affected } from './powers.js';

// What a change to an identity means for credentials, whichever route made it.

const isRevoked = ({ before, after }: Affected) => before !== undefined && after.state === 'REVOKED';

const isRaised = ({ before, after, gains }: Affected) =>
  before !== undefined && after.state !== 'REVOKED' && (gains !== 0n || before.role !== after.role);

/** Only a credential that another had a hand in can be more than that one may have. */
const NOT_WHOLLY_OWN = sql<SqlBool>`(stored.copy_holders <> '{}' or lineage.approved_temporarily)`;

function credentialsOf(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  changes: readonly Affected[],
  ...only: RawBuilder<SqlBool>[]
) {
  if (changes.length === 0) return [];
  const where = [credentialFilters.of(changes.map(({ after }) => after.id)), ...only];
  return findCredentials(unit.tx, kinds, unit.now, { where });
}

/** Whoever obtained a credential for another may hold it, and must not come back by it. */
async function refuseLiftingOwnSuspension(unit: UnitOfWork): Promise<void> {
  const resumed = unit
    .changes(identities)
    .filter(({ before, after }) => before?.holds.includes('manager') && after?.state !== 'REVOKED')
    .filter(({ after }) => !after?.holds.includes('manager'));
  if (resumed.length === 0) return;
  const hands = new Set(await handsInCallersCredential(unit));
  const name = resumed.find(({ id }) => hands.has(id))?.before?.name;
  if (name === undefined) return;
  throw forbidden(
    'OBTAINED_BY_SUSPENDED',
    `"${name}" had a hand in obtaining your credential, so it cannot lift that suspension. Ask a manager whose ` +
      'credential came another way, or get such a credential with `certgate admin recover --name NAME` on the server',
  );
}

/** Approving a member and then raising it would do in two steps what temporary credentials may not do in one. */
function refuseRaisingTemporaryApproval(unit: UnitOfWork, change: Affected, credential: StoredCredential): void {
  if (!unit.caller?.credential.temporary || change.gains === 0n) return;
  if (!credential.works || !credential.approvedTemporarily) return;
  throw forbidden(
    'TEMPORARY_CREDENTIALS',
    `"${change.after.name}" was approved with temporary credentials, so it takes a lasting one to give it API actions`,
  );
}

async function endCredentialsOfRaised(unit: UnitOfWork, kinds: readonly CredentialKind[], raised: readonly Affected[]) {
  const changeOf = new Map(raised.map((change) => [change.after.id, change]));
  const outgrown: StoredCredential[] = [];
  for (const credential of await credentialsOf(unit, kinds, raised, NOT_WHOLLY_OWN)) {
    const change = changeOf.get(credential.identityId);
    if (!change) continue;
    refuseRaisingTemporaryApproval(unit, change, credential);
    if (!couldBeObtained(unit, credential.copyHolders, change.permissionsAfter)) outgrown.push(credential);
  }
  await endCredentials(unit, kinds, outgrown, 'privilegeRaised');
}

export async function applyCredentialRules(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  affected: readonly Affected[],
): Promise<void> {
  await refuseLiftingOwnSuspension(unit);
  await endCredentialsOfRaised(unit, kinds, affected.filter(isRaised));
  const ofRevoked = await credentialsOf(unit, kinds, affected.filter(isRevoked));
  await endCredentials(unit, kinds, ofRevoked, 'identityRevoked');
}
