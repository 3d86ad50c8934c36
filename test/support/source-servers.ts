import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Attribute, Change, Client } from 'ldapts';
import { createRoot, generateKey, issueLeaf, keySigner, spkiOf, toPem } from '../../ca/index.js';

// What the test directories and the test provider have in common.

const DAY = 86_400_000;

/** A CA of its own, and a server certificate from it for one IP address. All in PEM. */
export async function privateTls(address = '127.0.0.1') {
  const now = Date.now();
  const signer = keySigner(generateKey());
  const root = await createRoot({ commonName: 'Source test CA', signer, now, notAfter: now + 30 * DAY });
  const key = generateKey();
  const leaf = await issueLeaf(
    { signer, certificate: root },
    { spki: spkiOf(key), commonName: 'source', usage: 'server', ipAddresses: [address], now, ttlMs: 7 * DAY },
  );
  return {
    ca: toPem('CERTIFICATE', root.der),
    cert: toPem('CERTIFICATE', leaf.der),
    key: key.export({ type: 'pkcs8', format: 'pem' }),
  };
}

/** Writes ca.pem, cert.pem and key.pem, and gives the CA. */
export async function writeTls(folder, address?) {
  const tls = await privateTls(address);
  for (const [name, pem] of Object.entries(tls)) writeFileSync(join(folder, `${name}.pem`), pem, { mode: 0o600 });
  return tls.ca;
}

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

async function accepts(host, port) {
  const socket = connect(port, host);
  const accepted = await once(socket, 'connect').then(
    () => true,
    () => false,
  );
  socket.destroy();
  return accepted;
}

/** A server program that stays in the foreground and listens on `port`. It can be started again after a stop. */
export function daemon(program, args, host, port) {
  let child;
  const running = () => child?.exitCode === null && child.signalCode === null;
  const kill = () => child.kill('SIGKILL');
  return {
    async start() {
      if (running()) return;
      let output = '';
      child = spawn(program, args);
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
      process.on('exit', kill);
      child.once('exit', () => process.off('exit', kill));
      while (!(await accepts(host, port))) {
        if (!running()) throw new Error(`${program} did not start: ${output}`);
        await sleep(25);
      }
    },
    /** A crash: open connections break at once. The data stays. */
    async stop() {
      if (running()) await Promise.all([once(child, 'exit'), kill()]);
    },
    /** The server goes silent: it still takes connections, and answers nothing. */
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
  };
}

/** Writes to a directory as its administrator. */
export function ldapAdmin(options, dn, password) {
  async function session(work) {
    const client = new Client({ ...options });
    try {
      await client.bind(dn, password);
      return await work(client);
    } finally {
      await client.unbind();
    }
  }
  const changes = (operation, attributes) =>
    Object.entries(attributes).map(
      ([type, value]) => new Change({ operation, modification: new Attribute({ type, values: [value].flat() }) }),
    );
  return {
    /** Runs `work` with a bound ldapts client. */
    session,
    add: (entry, attributes, controls?) => session((client) => client.add(entry, attributes, controls)),
    delete: (entry, controls?) => session((client) => client.del(entry, controls)),
    rename: (entry, newDn) => session((client) => client.modifyDN(entry, newDn)),
    /** `operation` is add, delete or replace. Replacing with [] removes an attribute. */
    modify: (entry, operation, attributes, controls?) =>
      session((client) => client.modify(entry, changes(operation, attributes), controls)),
  };
}

/** RFC 4514 section 2.4. */
export const escapeDn = (value) => value.replace(/["+,;<=>\\]/g, (character) => `\\${character}`);
