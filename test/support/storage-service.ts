import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newKey } from './server.js';

export const HOST = 'files.localhost';

export async function issue(server, name, usage = 'client') {
  const { key, csr } = await newKey();
  const issued = await server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr, usage });
  return { ...issued, cert: issued.certificate + issued.chain, key };
}

/** A storage service's identity, and the guard options that name its files. */
export async function serviceFiles(server, name, role = 'storage_service') {
  const dir = mkdtempSync(join(server.dataDir, 'service-'));
  const write = (file, text) => {
    writeFileSync(join(dir, file), text);
    return join(dir, file);
  };
  const own = await server.identity(name, { kind: 'service', role, dnsNames: [HOST] });
  const shown = await issue(server, name, 'server');
  return {
    url: server.urls.mtls,
    caFile: write('ca.pem', server.ca),
    certFile: write('client.pem', own.cert),
    keyFile: write('client-key.pem', own.key),
    server: { certFile: write('server.pem', shown.cert), keyFile: write('server-key.pem', shown.key) },
  };
}

export function grant(server, identity, target, permissions, fields = {}) {
  const policy = { subject: { identity }, scope: 'volume', target, permissions, ...fields };
  return server.admin.ok.post('/v1/access-policies', policy);
}
