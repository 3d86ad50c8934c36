// Runs `certgate gateway` and `certgate connect`, uses each protocol through them, and then suspends the user.
// usage: node examples/gateway/show.mjs [--url URL] [--admin-dir DIR] [--dir DIR]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { S3 } from '@aws-sdk/client-s3';
import { stringify } from 'yaml';
import { connectAsAdmin, giveUp, HOST, readFlags, setUp } from '../sample-service.mjs';
import { startDisk, startGreeter, startObjectStore } from './backends.mjs';
import { attach } from './nbd.mjs';

const MAIN = fileURLToPath(new URL('../../dist/src/main.js', import.meta.url));
const ALICE = 'example-alice';
const local = (port) => `127.0.0.1:${port}`;

async function freePorts(...names) {
  const servers = names.map(() => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = Object.fromEntries(names.map((name, at) => [name, servers[at].address().port]));
  for (const server of servers) server.close();
  return ports;
}

/** Resolves with the first words of the command, which say that it is ready. Its log goes to a file. */
async function startCommand(dir, ...args) {
  const log = join(dir, `${args[0]}.log`);
  const child = spawn(process.execPath, [MAIN, ...args], { stdio: ['ignore', 'pipe', openSync(log, 'w')] });
  process.on('exit', () => child.kill());
  const failed = once(child, 'exit').then(() => Promise.reject(new Error(readFileSync(log, 'utf8'))));
  return String(await Promise.race([once(child.stdout, 'data'), failed]));
}

async function writeConfig({ url, dir }, { caFile, certFile, keyFile, server }, ports) {
  const secretAccessKeyFile = join(dir, 's3.secret');
  writeFileSync(secretAccessKeyFile, 'the stand-in takes any secret', { mode: 0o600 });
  const store = { url: `http://${await startObjectStore()}`, accessKeyId: 'GATEWAY', secretAccessKeyFile };
  const disks = { photos: `nbd://${await startDisk()}/`, reports: `nbd://${await startDisk()}/` };
  const tcp = async (volume, port) => ({
    protocol: 'tcp',
    listen: local(port),
    volume,
    backend: await startGreeter('the backend for writers'),
    readOnlyBackend: await startGreeter('the backend for readers'),
  });
  const listeners = [
    { protocol: 's3', listen: local(ports.s3), backend: store },
    { protocol: 'nbd', listen: local(ports.nbd), volumes: disks },
    await tcp('photos', ports.photos),
    await tcp('reports', ports.reports),
  ];
  writeFileSync(join(dir, 'gateway.yaml'), stringify({ url, caFile, certFile, keyFile, server, listeners }));
  return join(dir, 'gateway.yaml');
}

async function tell(what, work) {
  console.log(`  ${what.padEnd(32)} ${await work.catch((error) => `refused: ${error.message}`)}`);
}

async function showS3(s3) {
  console.log('S3, signed with an access key');
  const put = (Bucket) => s3.putObject({ Bucket, Key: 'a', Body: 'a cat' }).then(() => 'stored');
  const get = (Bucket) => s3.getObject({ Bucket, Key: 'a' }).then(({ Body }) => Body.transformToString());
  await tell('put photos/a', put('photos'));
  await tell('get photos/a', get('photos'));
  await tell('put reports/a', put('reports'));
}

/** Leaves its connections open, and gives them. */
async function showNbd(port, tls) {
  console.log('NBD, with STARTTLS and a client certificate');
  const [photos, reports] = [await attach(port, 'photos', tls), await attach(port, 'reports', tls)];
  const write = (disk) => disk.write('a block').then(() => 'written');
  await tell('write to photos', write(photos));
  await tell('read from photos', photos.read(7));
  await tell('write to reports', write(reports));
  return [photos.socket, reports.socket];
}

/** Likewise. */
async function showTcp(dir, ports) {
  console.log('TCP, through certgate connect');
  const files = ['--ca', join(dir, 'ca.pem'), '--cert', join(dir, 'alice.pem'), '--key', join(dir, 'alice-key.pem')];
  const sockets = [];
  for (const volume of ['photos', 'reports']) {
    const flags = ['--listen', local(0), '--server-name', HOST, ...files];
    const [, port] = /:(\d+) /.exec(await startCommand(dir, 'connect', local(ports[volume]), ...flags));
    sockets.push(connect(Number(port), '127.0.0.1'));
    await tell(`connect to ${volume}`, once(sockets.at(-1), 'data'));
  }
  return sockets;
}

async function showSuspension(admin, s3, sockets) {
  console.log(`certgate identity suspend ${ALICE}`);
  const closed = (socket) =>
    new Promise((resolve) =>
      socket
        .on('error', () => {})
        .resume()
        .once('close', resolve),
    );
  const cuts = Promise.all(sockets.map(closed));
  await admin.suspendIdentity({ name: ALICE });
  try {
    const suspendedAt = performance.now();
    const cutAfter = cuts.then(() => `cut after ${Math.round(performance.now() - suspendedAt)} ms`);
    await tell('get photos/a', s3.getObject({ Bucket: 'photos', Key: 'a' }));
    await tell(`her ${sockets.length} open connections`, cutAfter);
  } finally {
    await admin.resumeIdentity({ name: ALICE });
  }
}

try {
  const flags = readFlags('example-gateway', '0');
  const { dir } = flags;
  const files = await setUp(flags);
  const ports = await freePorts('s3', 'nbd', 'photos', 'reports');
  const config = await writeConfig(flags, files, ports);
  await startCommand(dir, 'gateway', '--config', config);

  const read = (file) => readFileSync(join(dir, file));
  const trust = { ca: read('ca.pem'), servername: HOST };
  const admin = connectAsAdmin(flags);
  const { accessKeyId, secretAccessKey } = await admin.createAccessKey({ username: ALICE });
  try {
    // The SDK would otherwise tell of the Node releases that it will drop.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
    const s3 = new S3({
      endpoint: `https://${local(ports.s3)}`,
      region: 'default',
      forcePathStyle: true,
      credentials: { accessKeyId, secretAccessKey },
      requestHandler: { httpsAgent: new Agent(trust) },
    });
    console.log(`${ALICE} may do anything in photos, and only read reports.`);
    await showS3(s3);
    const disks = await showNbd(ports.nbd, { ...trust, cert: read('alice.pem'), key: read('alice-key.pem') });
    await showSuspension(admin, s3, [...disks, ...(await showTcp(dir, ports))]);
  } finally {
    await admin.deleteAccessKey({ accessKeyId });
  }
  console.log(`She is resumed. The gateway's settings and its access log are in ${dir}.`);
  process.exit(0);
} catch (error) {
  giveUp(error);
}
