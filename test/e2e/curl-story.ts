import { execFile } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { scratchDir } from '../support/command.js';

/** The whole story against a running server, with nothing but openssl and curl. */
export async function playWithCurl({ urls, dataDir }) {
  const cwd = scratchDir();
  const shell = (program, args) =>
    new Promise((resolve) => {
      execFile(program, args, { cwd }, (error, stdout, stderr) => resolve({ failed: Boolean(error), stdout, stderr }));
    });
  const openssl = async (line) => {
    const { stdout, stderr } = await shell('openssl', line.split(' '));
    return stdout + stderr;
  };
  const save = (name, content) => writeFileSync(join(cwd, name), content);
  const curl = async (...args) => {
    const common = ['-q', '-sS', '--noproxy', '*', '--cacert', 'ca.pem', '-w', '\n%{http_code}'];
    const { stdout } = await shell('curl', [...common, ...args]);
    const [body, status] = stdout.split(/\n(?=\d+$)/);
    return { status: Number(status), ...(body.startsWith('{') && JSON.parse(body)) };
  };
  const as = (name) => (path, body) => {
    const data = body ? ['-H', 'Content-Type: application/json', '-d', JSON.stringify(body)] : [];
    return curl('--cert', `${name}.pem`, '--key', `${name}-key.pem`, ...data, urls.mtls + path);
  };
  const sendCsr = (name) => ['-H', 'Content-Type: application/pkcs10', '--data-binary', `@${name}.csr`];
  const makeKey = (name, kind) =>
    openssl(`req -new -newkey ${kind} -nodes -keyout ${name}-key.pem -subj /CN=${name} -out ${name}.csr`);
  const P256 = 'ec -pkeyopt ec_paramgen_curve:P-256';
  const [admin, manager, nas, node] = ['admin', 'manager', 'nas', 'node-1'].map(as);

  try {
    for (const name of ['ca.pem', 'admin.pem', 'admin-key.pem']) save(name, readFileSync(join(dataDir, name)));
    await admin('/v1/volume-groups', { name: 'lab' });
    await admin('/v1/volumes', { name: 'results', volumeGroup: 'lab' });
    for (const [name, kind, role] of [
      ['manager', 'user', 'identity_manager'],
      ['nas', 'service', 'storage_service'],
    ]) {
      await makeKey(name, 'ed25519');
      await admin('/v1/identities', { name, kind, role });
      await admin(`/v1/identities/${name}/approve`, {});
      const csr = readFileSync(join(cwd, `${name}.csr`), 'utf8');
      const issued = await admin(`/v1/identities/${name}/certificates`, { csr });
      save(`${name}.pem`, issued.certificate + issued.chain);
    }

    await makeKey('node-1', P256);
    const { id, ...asked } = await curl(...sendCsr('node-1'), `${urls.public}/v1/enrollments`);
    expect(asked).toMatchObject({ status: 202, identity: 'node-1', state: 'PENDING_APPROVAL' });
    await openssl('pkey -in node-1-key.pem -pubout -outform DER -out public.der');
    const [fingerprint] = (await openssl('dgst -sha256 -r public.der')).split(' ');
    expect((await manager('/v1/identities?state=PENDING_APPROVAL')).items).toMatchObject([
      { name: 'node-1', fingerprint },
    ]);
    expect(await manager('/v1/identities/node-1/approve', { fingerprint })).toMatchObject({ state: 'ACTIVE' });

    const { certificate, chain } = await curl(`${urls.public}/v1/enrollments/${id}`);
    save('node-1.pem', certificate + chain);
    await openssl('x509 -in ca.pem -out root.pem');
    expect(await node('/v1/whoami')).toMatchObject({ status: 200, name: 'node-1' });
    expect(await curl(`${urls.mtls}/v1/whoami`)).toEqual({ status: 0 });

    const status = async () => {
      const { reason } = await nas('/v1/access/check', { certificate, volume: 'results', permission: 'write' });
      await curl('-o', 'crls.pem', `${urls.http}/pki/crls.pem`);
      const verify = 'verify -x509_strict -purpose sslclient -CAfile root.pem -untrusted node-1.pem';
      const verdict = await openssl(`${verify} -CRLfile crls.pem -crl_check_all node-1.pem`);
      return [reason, (await node('/v1/whoami')).status, /: OK|certificate revoked/.exec(verdict)?.[0] ?? verdict];
    };
    expect(await status()).toEqual(['NO_GRANT', 200, ': OK']);
    const grant = { subject: { identity: 'node-1' }, scope: 'volume', target: 'results', permissions: ['write'] };
    await manager('/v1/access-policies', grant);
    expect(await status()).toEqual(['GRANTED', 200, ': OK']);
    await manager('/v1/identities/node-1/suspend', {});
    expect(await status()).toEqual(['IDENTITY_SUSPENDED', 403, 'certificate revoked']);
    await manager('/v1/identities/node-1/resume', {});
    expect(await status()).toEqual(['GRANTED', 200, ': OK']);
    await manager('/v1/identities/node-1/revoke', {});
    expect(await status()).toEqual(['IDENTITY_REVOKED', 401, 'certificate revoked']);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
