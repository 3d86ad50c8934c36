import { isIP } from 'node:net';
import { sql } from 'kysely';
import { showTime } from '../../../api/fields.js';
import { type Config, ownHostnames } from '../../../core/config/config.js';
import { privateMirror } from '../../../core/db/replicated-table.js';
import { conflict, found, StartupError } from '../../../core/errors/refusal.js';
import type { Unit } from '../../../core/writes/unit-of-work.js';
import type { Directory } from '../../../policy/model/entities.js';
import { Table } from '../../../policy/model/table.js';
import { revokeCertificate } from '../certificates/revoke.js';
import { serverCertificatesFor } from '../certificates/server-certificates.js';

declare module '../../../core/db/tables.js' {
  interface Tables {
    nodeCertificates: { serial: string; authorityId: string; hostnames: string[]; notAfter: Date; der: Buffer };
  }
}

/** The host names of every node that there has been. Identities get no IP addresses, so those need no record. */
export const nodeNames = privateMirror<{ readonly id: string; readonly createdAt: number }>({
  table: 'node_names',
  fields: { id: 'value', createdAt: 'time' },
  create: () => new Table(),
});

/** Some clients match the CN as well, so it is one of the certificate's names, or else nothing that a host could be. */
export function serverCommonName(dnsNames: readonly string[]): string {
  return dnsNames.find((name) => name.length <= 64) ?? 'certgate server';
}

export function unclaimedNames(config: Config, directory: Directory): string[] {
  const names = new Set([...ownHostnames(config), ...config.reservedHostname]);
  return [...names].filter((name) => !isIP(name) && !nodeNames.in(directory).get(name));
}

/** Most TLS clients check no revocation, so a name is safe only once every certificate for it has expired. */
export async function claimNames(unit: Unit, config: Config): Promise<void> {
  for (const name of unclaimedNames(config, unit.directory)) {
    for (const certificate of await serverCertificatesFor(unit, [name])) {
      if (!config.reclaimHostnames) {
        const holder = unit.directory.identities.get(certificate.identityId)?.name;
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

export async function releaseName(unit: Unit, name: string): Promise<void> {
  const { id } = found(nodeNames.in(unit.directory).get(name.toLowerCase()), 'node name', name);
  const inUse = await unit.tx
    .selectFrom('nodeCertificates')
    .select('notAfter')
    .where(sql<boolean>`${id} = any(hostnames)`)
    .where('notAfter', '>', new Date(unit.now))
    .orderBy('notAfter', 'desc')
    .executeTakeFirst();
  if (inUse) throw conflict('NAME_IN_USE', `a node has a certificate for ${id} until ${inUse.notAfter.toISOString()}`);
  unit.remove(nodeNames, id);
  unit.audit('ca:ReleaseNodeName', `hostname:${id}`);
}
