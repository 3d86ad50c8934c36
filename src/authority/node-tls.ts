import { isIP } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import { generateKey, spkiOf, toPem } from '../../ca/index.js';
import { ownHostnames } from '../config/config.js';
import type { Core, Job } from '../server/core.js';
import { writeTrustBundle } from '../setup/data-dir.js';
import { issuingAuthority } from './authority.js';
import { chainOf, trustBundle } from './chain.js';

declare module '../db/tables.js' {
  interface Tables {
    nodeCertificates: { serial: string; authorityId: string; hostnames: string[]; notAfter: Date; der: Buffer };
  }
}

const LIFE_MS = 30 * 86_400_000;

/** The key never leaves this process. Clients judge the certificate by the real time, so no other clock is used. */
async function issueOwn({ config, db, replica, authority }: Core) {
  const key = generateKey();
  const hostnames = ownHostnames(config);
  const now = Date.now();
  const { serial, der, notAfter, authorityId } = await authority.sign(replica.directory, {
    spki: spkiOf(key),
    commonName: hostnames.find((name) => name.length <= 64) ?? 'certgate',
    usage: 'server',
    dnsNames: hostnames.filter((name) => !isIP(name)),
    ipAddresses: hostnames.filter((name) => isIP(name)),
    now,
    ttlMs: LIFE_MS,
  });
  await db
    .insertInto('nodeCertificates')
    .values({ serial, authorityId, hostnames, notAfter: new Date(notAfter), der })
    .execute();
  return {
    key: key.export({ format: 'pem', type: 'pkcs8' }),
    cert: toPem('CERTIFICATE', der) + chainOf(replica.directory, authorityId),
    authorityId,
    renewAt: now + ((notAfter - now) * 2) / 3,
  };
}

/** Keeps this node's own certificate fresh, and the CAs that it trusts current, in its listeners and in ca.pem. */
export async function keepNodeTls(
  core: Core,
  changed: (tls: SecureContextOptions) => void,
): Promise<{ current(): SecureContextOptions; job: Job }> {
  const { config, replica } = core;
  let own = await issueOwn(core);
  let ca = trustBundle(replica.directory, Date.now());
  writeTrustBundle(config, ca);
  const current = () => ({ key: own.key, cert: own.cert, ca });

  const run = async () => {
    const bundle = trustBundle(replica.directory, Date.now());
    if (bundle !== ca) {
      ca = bundle;
      changed(current());
      writeTrustBundle(config, ca);
    }
    if (Date.now() < own.renewAt && own.authorityId === issuingAuthority(replica.directory)?.id) return;
    own = await issueOwn(core);
    changed(current());
  };
  return { current, job: { name: "renew this node's certificate", everyMs: 250, run } };
}
