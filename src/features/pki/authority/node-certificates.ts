import { isIP } from 'node:net';
import { generateKey, spkiOf, toPem } from '../../../../ca/index.js';
import { DAY_MS } from '../../../api/time.js';
import { ownHostnames } from '../../../core/config/config.js';
import type { Db } from '../../../core/db/tables.js';
import { StartupError } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { issuingAuthority } from './authority.js';
import { chainPermits, hasBegun, lineage, trustedAuthorities } from './chain.js';
import { authorityKeys } from './keys.js';
import { serverCommonName } from './node-names.js';
import type { Leaf } from './statuses.js';

const LIFE_MS = 30 * DAY_MS;

export interface NodeCertificate {
  /** PEM, like `certificate`. The key never leaves this process. */
  readonly key: string | Buffer;
  readonly certificate: string;
  readonly authorityId: string;
  readonly issuedAt: number;
  readonly renewAt: number;
}

/** The CA for nodes' certificates. While several roots are trusted it is under the oldest, which every client knows. */
export function nodeIssuer(entities: Entities, now: number): AuthorityRecord | undefined {
  const trusted = trustedAuthorities(entities, now).filter(({ id }) => hasBegun(entities, id, now));
  const able = trusted.filter(
    ({ id, kind, state, notAfter }) =>
      kind === 'intermediate' &&
      authorityKeys.in(entities).get(id) &&
      (state === 'active' || (state === 'retired' && notAfter > now + DAY_MS)),
  );
  for (const root of trusted) {
    const newest = able.findLast(({ id }) => lineage(entities, id).at(-1) === root);
    if (newest) return newest;
  }
  return issuingAuthority(entities);
}

/** Clients judge the certificate by the real time, so no other clock is used. */
export async function issueNodeCertificate({
  config,
  db,
  replica,
  authority,
  clockWatch,
}: Core): Promise<NodeCertificate> {
  const [key, now, { entities }] = [generateKey(), clockWatch.now(), replica];
  const issuer = nodeIssuer(entities, now);
  // One name that a company's CA forbids, such as localhost, would void the certificate for the others too.
  const hostnames = ownHostnames(config).filter((name) => !issuer || chainPermits(entities, issuer.id, name));
  if (hostnames.length === 0) throw new StartupError("The CA's name constraints forbid every --hostname of this node.");
  const dnsNames = hostnames.filter((name) => !isIP(name));
  const names = {
    commonName: serverCommonName(dnsNames),
    dnsNames,
    ipAddresses: hostnames.filter((name) => isIP(name)),
  };
  const request = { spki: spkiOf(key), usage: 'server', ...names, now, ttlMs: LIFE_MS } as const;
  const { serial, der, notAfter, authorityId } = await authority.sign(entities, request, issuer);
  await db
    .insertInto('nodeCertificates')
    .values({ serial, authorityId, hostnames, notAfter: new Date(notAfter), der })
    .execute();
  return {
    key: key.export({ format: 'pem', type: 'pkcs8' }),
    certificate: toPem('CERTIFICATE', der),
    authorityId,
    issuedAt: now,
    renewAt: now + ((notAfter - now) * 2) / 3,
  };
}

async function nodeLeaves(db: Db, column: 'serial' | 'authorityId', values: readonly string[]): Promise<Leaf[]> {
  const rows = await db
    .selectFrom('nodeCertificates')
    .select(['serial as id', 'authorityId'])
    .where(({ eb, fn, val }) => eb(column, '=', fn.any(val([...values]))))
    .execute();
  return rows.map((row) => ({ ...row, identityId: null, revokedAt: null, revocationReason: null }));
}

export const nodeLeavesUnder = (db: Db, authorityId: string) => nodeLeaves(db, 'authorityId', [authorityId]);
export const nodeLeavesWith = (db: Db, serials: readonly string[]) => nodeLeaves(db, 'serial', serials);
