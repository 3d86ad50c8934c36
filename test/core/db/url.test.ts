import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connectionTo } from '../../../src/core/db/url.js';

const read = (url) => new pg.Client(connectionTo(url));

test.each([
  ['a#b', 'a#b'],
  ['#start', '#start'],
  ['what?', 'what?'],
  ['p@ss#1', 'p@ss#1'],
  ['a%23b%2Fc', 'a#b/c'],
  ['two words', 'two words'],
  ['100%#sure', '100%#sure'],
  ['a b#c%2F', 'a b#c/'],
])('reads the password %s', (written, password) => {
  const client = read(`postgres://kim:${written}@db.test:6432/certs?application_name=a@b`);
  expect(client).toMatchObject({ user: 'kim', host: 'db.test', port: 6432, database: 'certs' });
  expect(client.password).toBe(password);
});

test.each([
  ['postgresql://[::1]:5433/certs', { host: '::1', port: 5433, database: 'certs' }],
  ['postgres:///certs?host=/run/postgresql', { host: '/run/postgresql', database: 'certs' }],
  ['postgres://kim@/certs?host=/run/postgresql', { host: '/run/postgresql', user: 'kim' }],
  ['postgres://db.test?user=kim@example', { host: 'db.test', user: 'kim@example' }],
  ['postgres://db.test/certs\n', { host: 'db.test', database: 'certs' }],
])('reads %j', (url, expected) => expect(read(url)).toMatchObject(expected));

test("sslrootcert=system stands for the system's CAs", () => {
  vi.stubEnv('SSL_CERT_FILE', import.meta.filename);
  onTestFinished(vi.unstubAllEnvs);
  const { ssl } = read('postgres://db.test/certs?sslrootcert=system');
  expect(ssl.ca).toContain('this very file');
  expect(ssl.rejectUnauthorized).not.toBe(false);
});

test.each([
  ['postgres://kim:hunter2@a.test:5432,b.test:5432/certs', 'names several hosts'],
  ['postgres://kim:hunter2@a.test,b.test/certs', 'names several hosts'],
  ['postgres://kim:hunter2@/certs?host=a.test,b.test', 'names several hosts'],
  ['postgres://kim:hunter2/x@db.test/certs', 'write / as %2F'],
  ['postgres://kim:12/hunter2@db.test/certs', 'write / as %2F'],
  ['postgres://kim:hunter2@db.test:port/certs', 'is not of the form'],
  ['postgres://kim:hunter2%ff@db.test/certs', 'is not of the form'],
  ['postgres://kim:hunter2@db.test/certs?sslrootcert=/no/such.pem', '/no/such.pem, which cannot be read'],
  ['postgres://kim:hunter2@db.test/certs?sslrootcert=system&sslmode=disable', 'needs sslmode=verify-full'],
])('refuses %s in words, without the password', (url, words) => {
  expect(() => connectionTo(url)).toThrow(words);
  expect(() => connectionTo(url)).toThrow(/^(?!.*hunter2)--database-url/);
});
