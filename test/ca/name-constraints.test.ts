import { describe, expect, it } from 'vitest';
import { parseCertificate, permitsHost } from '../../ca/index.js';
import { workshop } from './fixtures.js';

const { openssl, run, write } = workshop();
const NEW = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';
const HOSTS = ['corp.test', 'a.CORP.test', 'xcorp.test', 'lab.corp.test', '10.1.2.3', '11.1.2.3', '::1'];

describe('name constraints', () => {
  it.each([
    'permitted;DNS:corp.test,excluded;DNS:lab.corp.test',
    'permitted;DNS:.corp.test,permitted;IP:10.0.0.0/255.0.0.0',
    'excluded;IP:10.0.0.0/255.0.0.0,permitted;email:corp.test',
  ])('%s allow the hosts that OpenSSL allows', (constraints) => {
    const ca = openssl(`${NEW} -keyout ca.key -subj /CN=CA -addext nameConstraints=critical,${constraints}`);
    write({ 'ca.pem': ca });
    const byOpenssl = HOSTS.filter((host) => {
      const name = `${/[a-z]$/.test(host) ? 'DNS' : 'IP'}:${host}`;
      openssl(
        `${NEW} -keyout leaf.key -subj /O=leaf -CA ca.pem -CAkey ca.key -addext subjectAltName=${name} -out leaf.pem`,
      );
      return run('openssl', 'verify -CAfile ca.pem leaf.pem').status === 0;
    });
    const certificate = parseCertificate(openssl('x509 -in ca.pem -outform der'));
    expect(HOSTS.filter((host) => permitsHost(certificate, host))).toEqual(byOpenssl);
    expect(byOpenssl.length).toBeGreaterThan(1);
  });
});
