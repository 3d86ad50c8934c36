import { generateKey } from '../../ca/index.js';
import { trustBundle } from '../authority/chain.js';
import { identities } from '../db/directory-mirrors.js';
import { addMember, groupNamed } from '../groups/groups.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../policy/records.js';
import { SUPER_ADMIN } from '../policy/roles.js';
import { StartupError } from '../refusal.js';
import type { Capability, Core } from '../server/core.js';
import type { Unit } from '../writes/unit.js';
import { ADMIN_GROUP, certifyAdmin, createAdmin } from './admin.js';
import { dataFiles, writeDurably, writeTrustBundle } from './data-dir.js';

async function reinstate(unit: Unit, { parts }: Core, name: string): Promise<IdentityRecord> {
  const group = groupNamed(unit.directory, ADMIN_GROUP);
  const identity = unit.directory.identityNamed(name);
  if (!identity || identity.state === 'REVOKED') return createAdmin(unit, name, group);
  if (identity.source !== LOCAL_SOURCE) {
    throw new StartupError(`"${name}" comes from the source "${identity.source}". Choose another name with --name.`);
  }
  if (identity.state === 'ACTIVE' && identity.role === SUPER_ADMIN) return identity;
  // It may have been shut out because a credential leaked, and that one must not come back with it.
  for (const kind of parts.flatMap((part) => part.credentials ?? [])) {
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
  writeTrustBundle(config, trustBundle(replica.directory, clock()));
}
