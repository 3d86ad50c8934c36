// What both examples need before they start: an identity and certificates for the service, and something to try it on.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { createClient, createKeyAndCsr } from 'certgate/client';

/** certgate issues no certificate for its own host names. curl and browsers resolve *.localhost by themselves. */
const HOST = 'files.localhost';
const VOLUMES = ['photos', 'reports'];
const ALICES_GRANTS = [
  { scope: 'volumegroup', target: 'examples', permissions: ['read'] },
  { scope: 'volume', target: 'photos', permissions: ['write', 'delete'] },
];

export function readFlags(name, port, more = {}) {
  const text = (value) => ({ type: 'string', default: value });
  const options = { url: text('https://localhost:8443'), 'admin-dir': text('certs-dev'), port: text(port), ...more };
  const { values } = parseArgs({ options: { ...options, dir: { type: 'string' } } });
  if (!/^\d{1,5}$/.test(values.port)) throw new Error('--port must be a number');
  return { ...values, name, dir: resolve(values.dir ?? join(values['admin-dir'], name)) };
}

function unlessThere(error) {
  if (error.status !== 409) throw error;
}

async function createIdentity(admin, fields) {
  const created = await admin.createIdentity(fields).catch(unlessThere);
  if (created) await admin.approveIdentity({ name: fields.name });
  return created !== undefined;
}

/** Acts as the admin whose files are in `admin-dir`. It can be run again. Gives the paths of what it wrote to `dir`. */
export async function setUp({ name, url, dir, 'admin-dir': adminDir }) {
  const read = (file) => readFileSync(join(adminDir, file));
  const admin = createClient({ url, ca: read('ca.pem'), cert: read('admin.pem'), key: read('admin-key.pem') });
  const root = join(dir, 'volumes');
  const issue = async (identity, usage, file) => {
    const { key, csr } = await createKeyAndCsr(identity);
    const { certificate, chain } = await admin.issueCertificate({ name: identity, csr, usage });
    const files = { certFile: join(dir, `${file}.pem`), keyFile: join(dir, `${file}-key.pem`) };
    writeFileSync(files.keyFile, key, { mode: 0o600 });
    writeFileSync(files.certFile, certificate + chain);
    return files;
  };
  try {
    await admin.createVolumeGroup({ name: 'examples' }).catch(unlessThere);
    for (const volume of VOLUMES) {
      await admin.createVolume({ name: volume, volumeGroup: 'examples' }).catch(unlessThere);
      mkdirSync(join(root, volume), { recursive: true });
    }
    await createIdentity(admin, { name, kind: 'service', role: 'storage_service', dnsNames: [HOST] });
    if (await createIdentity(admin, { name: 'example-alice', kind: 'user' })) {
      const subject = { identity: 'example-alice' };
      for (const grant of ALICES_GRANTS) await admin.createAccessPolicy({ subject, ...grant });
    }
    await issue('example-alice', 'client', 'alice');
    const caFile = join(dir, 'ca.pem');
    writeFileSync(caFile, await admin.download('/pki/ca.pem'));
    return { root, caFile, ...(await issue(name, 'client', 'client')), server: await issue(name, 'server', 'server') };
  } finally {
    await admin.close();
  }
}

export function announce({ name, dir, port }) {
  const base = `https://${HOST}:${port}`;
  console.log(`${name} is ready at ${base}
alice may read photos and reports, and write and delete in photos:

  cd '${dir}'
  curl --cacert ca.pem --cert alice.pem --key alice-key.pem -T ca.pem ${base}/photos/a
  curl --cacert ca.pem --cert alice.pem --key alice-key.pem ${base}/photos/a
  curl --cacert ca.pem --cert alice.pem --key alice-key.pem -T ca.pem ${base}/reports/a`);
}

export function giveUp(error) {
  const hint = error.code === 'ENOENT' || error.name === 'ConnectionError' ? '\nIs certgate running (`make run`)?' : '';
  console.error(error.message + hint);
  process.exit(1);
}
