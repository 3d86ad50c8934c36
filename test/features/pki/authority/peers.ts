import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { afterAll } from 'vitest';
import { parseCertificate, parseCrl, readCertificates, readCrls } from '../../../../ca/index.js';
import { findProgram } from '../../../support/programs.js';
import { caller, newKey } from '../../../support/server.js';

export const DAY = 86_400_000;
export const certificatesIn = (pem) => readCertificates(pem).map(parseCertificate);
export const authoritiesOf = async (admin) => (await admin.ok.get('/v1/authorities')).items;
export const activeOf = async (admin, kind = 'intermediate') =>
  (await authoritiesOf(admin)).find((ca) => ca.kind === kind && ca.state === 'active');
export const warningsOf = async (admin) =>
  (await admin.ok.get('/v1/status')).warnings.filter(({ code }) => /^(CA|CRL|REVOCATION)_/.test(code));
export const refusal = ({ status, body }) => `${status} ${body.code}`;

/** A CA's CRL from one node, with its signature checked. */
export async function crlOf(node, ca) {
  const { status, bytes } = await node.http.get(`/pki/crl/${ca.id}.crl`);
  if (status !== 200) throw new Error(`the CRL gave ${status}: ${bytes}`);
  const crl = parseCrl(readCrls(bytes)[0], certificatesIn(ca.certificate)[0]);
  return { ...crl, reasons: Object.fromEntries(crl.entries.map(({ serial, reason }) => [serial, reason])) };
}

/** The certificate that a node shows. */
export const nodeCertificate = ({ config, ca }, servername = 'localhost') =>
  new Promise((resolve, reject) => {
    const socket = connect({ host: '127.0.0.1', port: config.publicPort, servername, ca }, () => {
      resolve(socket.getPeerX509Certificate());
      socket.end();
    }).on('error', reject);
  });

/** A caller with a new certificate for the same identity, which trusts the node's present bundle. */
export async function renewed(node, who) {
  const { key, csr } = await newKey();
  const { certificate, chain, serial } = await who.ok.post('/v1/certificates/renew', { csr });
  const ca = await node.http.ok.get('/pki/ca.pem');
  return { ...caller(node.urls.mtls, { ca, cert: certificate + chain, key, keepAlive: false }), certificate, serial };
}

/** A folder for one test file, and outside programs that run in it while the nodes of this process go on serving. */
export function desk() {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-pki-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  const path = (name) => join(folder, name);
  const write = (files) => {
    for (const [name, content] of Object.entries(files)) writeFileSync(path(name), content);
  };
  const run = (program, args) =>
    new Promise((resolve) => {
      execFile(findProgram(program), args.split(' '), { cwd: folder }, (error, stdout, stderr) =>
        resolve({ status: error?.code ?? 0, text: stdout + stderr }),
      );
    });
  const openssl = async (args) => {
    const { status, text } = await run('openssl', args);
    if (status !== 0) throw new Error(`openssl ${args} failed: ${text}`);
    return text;
  };
  /** What a verifier would fetch from the node now. */
  const published = async ({ http }) => ({
    'ca.pem': await http.ok.get('/pki/ca.pem'),
    'crls.pem': await http.ok.get('/pki/crls.pem'),
  });
  return {
    folder,
    path,
    write,
    run,
    openssl,
    published,
    read: (name) => readFileSync(path(name), 'utf8'),
    /** What OpenSSL says of a client's certificate and chain, given `files` as `published` gives them. */
    async verify(cert, files) {
      write({ ...files, 'leaf.pem': cert });
      const args =
        '-x509_strict -purpose sslclient -crl_check_all -CAfile ca.pem -CRLfile crls.pem -untrusted leaf.pem';
      const { status, text } = await run('openssl', `verify ${args} leaf.pem`);
      return status === 0 ? 'OK' : (/depth lookup: (.*)/.exec(text)?.[1] ?? text);
    },
  };
}

/** Calls each node, on a new connection each time, until stopped. Gives the failures. */
export function keepCalling(nodes, credentials) {
  const failures = [];
  let [calls, running] = [0, true];
  const loops = nodes.map(async (node) => {
    while (running) {
      const client = caller(node.urls.mtls, { ...credentials(), keepAlive: false });
      await client.ok.get('/v1/whoami').catch((error) => failures.push(error.message));
      calls++;
      await new Promise((resolve) => setTimeout(resolve, 25));
    }
  });
  return async () => {
    running = false;
    await Promise.all(loops);
    return calls > nodes.length ? failures : ['too few calls were made'];
  };
}
