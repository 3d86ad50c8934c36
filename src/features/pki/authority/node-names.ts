import { sql } from 'kysely';
import { privateTable } from '../../../core/db/replicated-table.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { Table } from '../../../policy/model/table.js';

declare module '../../../core/db/tables.js' {
  interface Tables {
    nodeCertificates: { serial: string; authorityId: string; hostnames: string[]; notAfter: Date; der: Buffer };
  }
}

/** The host names and addresses of every node that there has been. */
export const nodeNames = privateTable<{ readonly id: string; readonly createdAt: number }>({
  name: 'node_names',
  fields: { id: 'value', createdAt: 'time' },
  create: () => new Table(),
});

/** Some clients match the CN as well, so it is one of the certificate's names, or else nothing that a host could be. */
export function serverCommonName(dnsNames: readonly string[]): string {
  return dnsNames.find((name) => name.length <= 64) ?? 'certgate server';
}

export async function releaseName(unit: UnitOfWork, name: string): Promise<void> {
  const { id } = found(nodeNames.in(unit.entities).get(name.toLowerCase()), 'node name', name);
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
