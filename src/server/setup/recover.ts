import { generateKey } from '../../../ca/index.js';
import { dataFiles, writeDurably, writeTrustBundle } from '../../core/data-dir/files.js';
import { identities } from '../../core/db/entity-tables.js';
import { StartupError } from '../../core/errors/refusal.js';
import type { Capability, Core } from '../../core/plugin/core.js';
import type { UnitOfWork } from '../../core/writes/unit-of-work.js';
import { trustBundle } from '../../features/pki/authority/chain.js';
import { addMember, groupNamed } from '../../features/registry/groups/groups.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../policy/model/records.js';
import { SUPER_ADMIN } from '../../policy/model/roles.js';
import { ADMIN_GROUP, certifyAdmin, createAdmin } from './admin.js';

async function reinstate(unit: UnitOfWork, { hooks }: Core, name: string): Promise<IdentityRecord> {
  const group = groupNamed(unit.entities, ADMIN_GROUP);
  const identity = unit.entities.identityNamed(name);
  if (!identity || identity.state === 'REVOKED') return createAdmin(unit, name, group);
  if (identity.source !== LOCAL_SOURCE) {
    throw new StartupError(`"${name}" comes from the source "${identity.source}". Choose another name with --name.`);
  }
  if (identity.state === 'ACTIVE' && identity.role === SUPER_ADMIN) return identity;
  // It may have been shut out because a credential leaked, and that one must not come back with it.
  for (const kind of hooks.flatMap((feature) => feature.credentials ?? [])) {
    await kind.revoke(unit, identity, () => true, 'privilegeRaised');
  }
  const active = { state: 'ACTIVE', holds: [], stateReason: 'admin recover', stateChangedAt: unit.now } as const;
  return addMember(unit, group, unit.put(identities, { ...identity, ...active, role: SUPER_ADMIN }));
}

/** Makes `name` an ACTIVE super_admin, and writes a new key and certificate for it into the data directory. */
export async function recoverAdmin(core: Core, capabilities: readonly Capability[], name: string): Promise<void> {
  const { config, keyring, replica, authority, write, clock } = core;
  const key = generateKey();
  const certificate = await write({ type: 'system', name: 'admin recover' }, async (unit) => {
    const admin = await reinstate(unit, core, name);
    unit.audit('system:RecoverAdmin', `identity:${admin.name}`);
    for (const capability of capabilities) await capability.recover?.(unit, { config, keyring, admin });
    return certifyAdmin(unit, authority, admin, key);
  });
  const files = dataFiles(config);
  writeDurably(files.adminKey, key.export({ format: 'pem', type: 'pkcs8' }), 0o600);
  writeDurably(files.adminCertificate, certificate, 0o644);
  writeTrustBundle(config, trustBundle(replica.entities, clock()));
}
