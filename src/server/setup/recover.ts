import { generateKey } from '../../../ca/index.js';
import type { RemedyOutcome } from '../../api/credentials.js';
import { dataFiles, writeDurably, writeTrustBundle } from '../../core/data-dir/files.js';
import { identities } from '../../core/db/entity-tables.js';
import { applyRemedy, showRemedied } from '../../core/delegation/remedies.js';
import { StartupError } from '../../core/errors/refusal.js';
import type { CredentialKind } from '../../core/lineage/credentials.js';
import type { Capability, Core } from '../../core/plugin/core.js';
import type { UnitOfWork } from '../../core/writes/unit-of-work.js';
import { stillWorkingFrom } from '../../features/authn/incidents/offboard.js';
import { ownCredentials } from '../../features/authn/incidents/reset.js';
import { PASSWORD } from '../../features/authn/logins/passwords.js';
import { trustBundle } from '../../features/pki/authority/chain.js';
import { clearQuota } from '../../features/pki/certificates/quota.js';
import { addMember, groupNamed } from '../../features/registry/groups/groups.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../policy/model/records.js';
import { SUPER_ADMIN } from '../../policy/model/roles.js';
import { ADMIN_GROUP, certifyAdmin, createAdmin } from './admin.js';

function reinstate(unit: UnitOfWork, name: string): IdentityRecord {
  const group = groupNamed(unit.entities, ADMIN_GROUP);
  const identity = unit.entities.identityNamed(name);
  if (!identity || identity.state === 'REVOKED') return createAdmin(unit, name, group);
  if (identity.source !== LOCAL_SOURCE) {
    throw new StartupError(`"${name}" comes from the source "${identity.source}". Choose another name with --name.`);
  }
  if (identity.state === 'ACTIVE' && identity.role === SUPER_ADMIN) return identity;
  const active = { state: 'ACTIVE', holds: [], stateReason: 'admin recover', stateChangedAt: unit.now } as const;
  return addMember(unit, group, unit.put(identities, { ...identity, ...active, role: SUPER_ADMIN }));
}

export interface Recovery {
  /** Spare what the admin's password obtained for other identities before this time. */
  readonly since?: number | undefined;
  /** Spare all of that, as when the password was only forgotten. */
  readonly keepObtained?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
}

/**
 * Ends the identity's credentials, and what its password led to. What was done with a certificate from the data
 * directory stays: recovery is also the routine way to replace that one, and must not take a fleet down. For the same
 * reason nothing is assumed about credentials that have no record.
 */
async function endEarlierCredentials(
  unit: UnitOfWork,
  kinds: readonly CredentialKind[],
  name: string,
  { since, keepObtained }: Recovery,
): Promise<RemedyOutcome> {
  const identity = unit.entities.identityNamed(name);
  if (!identity) return { ended: [], remaining: [], remainingCount: 0 };
  const { ended } = await applyRemedy(unit, kinds, {
    subjects: [identity.id],
    distrusts: ({ kind, identityId }) => !keepObtained && kind === PASSWORD && identityId === identity.id,
    recordedOnly: true,
    alsoEnd: await ownCredentials(unit, kinds, identity),
    since,
    mayReach: () => true,
    cause: 'adminRecovered',
  });
  clearQuota(unit, identity);
  return showRemedied(unit, kinds, { ended, remaining: await stillWorkingFrom(unit, kinds, identity, ended) });
}

/** Makes `name` an ACTIVE super_admin, and writes a new key and certificate for it into the data directory. */
export async function recoverAdmin(
  core: Core,
  capabilities: readonly Capability[],
  name: string,
  recovery: Recovery = {},
): Promise<RemedyOutcome> {
  const { config, keyring, replica, authority, credentialKinds, write, clock } = core;
  const { dryRun } = recovery;
  const key = generateKey();
  const recover = async (unit: UnitOfWork) => {
    const outcome = await endEarlierCredentials(unit, credentialKinds, name, recovery);
    const admin = reinstate(unit, name);
    unit.audit('system:RecoverAdmin', `identity:${admin.name}`, { ended: outcome.ended.length });
    // The hooks write files, which no rollback would take back.
    if (dryRun) return { outcome };
    for (const capability of capabilities) await capability.recover?.(unit, { config, keyring, admin });
    return { outcome, certificate: await certifyAdmin(unit, authority, admin, key) };
  };
  const { outcome, certificate } = await write({ type: 'system', name: 'admin recover' }, recover, { dryRun });
  if (certificate === undefined) return outcome;
  const files = dataFiles(config);
  writeDurably(files.adminKey, key.export({ format: 'pem', type: 'pkcs8' }), 0o600);
  writeDurably(files.adminCertificate, certificate, 0o644);
  writeTrustBundle(config, trustBundle(replica.entities, clock()));
  return outcome;
}
