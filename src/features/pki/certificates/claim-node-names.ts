import { showTime } from '../../../api/fields.js';
import { type Config, ownHostnames } from '../../../core/config/config.js';
import { StartupError } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { nodeNames } from '../authority/node-names.js';
import { revokeCertificate } from './revoke.js';
import { serverCertificatesFor } from './server-certificates.js';

export function unclaimedNames(config: Config, entities: Entities): string[] {
  const names = new Set([...ownHostnames(config), ...config.reservedHostname]);
  return [...names].filter((name) => !nodeNames.in(entities).get(name));
}

/** Most TLS clients check no revocation, so a name is safe only once every certificate for it has expired. */
export async function claimNames(unit: UnitOfWork, config: Config): Promise<void> {
  for (const name of unclaimedNames(config, unit.entities)) {
    for (const certificate of await serverCertificatesFor(unit, [name])) {
      if (!config.reclaimHostnames) {
        const holder = unit.entities.identities.get(certificate.identityId)?.name;
        throw new StartupError(
          `"${holder}" holds a server certificate for ${name} until ${showTime(certificate.notAfter)}, and could pass ` +
            'for this node. Choose another name, or wait until then. --reclaim-hostnames revokes the certificate and ' +
            'takes the name, but clients that check no revocation accept it until it ends.',
        );
      }
      if (certificate.revokedAt === null) revokeCertificate(unit, certificate, 'privilegeWithdrawn');
    }
    unit.put(nodeNames, { id: name, createdAt: unit.now });
    unit.audit('ca:ClaimNodeName', `hostname:${name}`);
  }
}
