// What the examples need before they start: an identity and certificates for the service, and something to try it on.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { createClient, createKeyAndCsr } from 'certgate/client';

/** certgate issues no certificate for its own host names. curl and browsers resolve *.localhost by themselves. */
export const HOST = 'files.localhost';
const VOLUMES = ['photos', 'reports'];
/** The label or attribute of all that the examples create. */
const MARK = { example: 'certgate' };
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

/** Whether an earlier run made it. Throws if someone else did, since the examples must give no access to what is real. */
async function madeBefore(get, name) {
  const found = await get({ name }).catch((error) => {
    if (error.status !== 404) throw error;
  });
  if (found && (found.labels ?? found.attributes).example !== MARK.example) {
    throw new Error(`"${name}" is there already, and no example made it. Use a server that is only for trying things.`);
  }
  return found !== undefined;
}

async function createWhatIsMissing(admin, service) {
  const createIdentity = async (fields) => {
    await admin.createIdentity({ ...fields, attributes: MARK });
    await admin.approveIdentity({ name: fields.name });
  };
  const createAlice = async (name) => {
    await createIdentity({ name, kind: 'user' });
    for (const grant of ALICES_GRANTS) await admin.createAccessPolicy({ subject: { identity: name }, ...grant });
  };
  const createVolume = (name) => admin.createVolume({ name, volumeGroup: 'examples', labels: MARK });
  const createService = (name) => createIdentity({ name, kind: 'service', role: 'storage_service', dnsNames: [HOST] });
  const wanted = [
    ['examples', admin.getVolumeGroup, (name) => admin.createVolumeGroup({ name, labels: MARK })],
    ...VOLUMES.map((name) => [name, admin.getVolume, createVolume]),
    [service, admin.getIdentity, createService],
    ['example-alice', admin.getIdentity, createAlice],
  ];
  const there = await Promise.all(wanted.map(([name, get]) => madeBefore(get, name)));
  for (const [at, [name, , create]] of wanted.entries()) if (!there[at]) await create(name);
}

/** A client for the admin whose files are in `admin-dir`. */
export function connectAsAdmin({ url, 'admin-dir': adminDir }) {
  const read = (file) => readFileSync(join(adminDir, file));
  return createClient({ url, ca: read('ca.pem'), cert: read('admin.pem'), key: read('admin-key.pem') });
}

/** Acts as the admin. It can be run again. Gives the paths of what it wrote to `dir`. */
export async function setUp(flags) {
  const { name, dir } = flags;
  const admin = connectAsAdmin(flags);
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
    await createWhatIsMissing(admin, name);
    for (const volume of VOLUMES) mkdirSync(join(root, volume), { recursive: true });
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
