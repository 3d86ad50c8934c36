import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { readCsr } from '../../ca/index.js';
import { readCsrFile } from '../../src/cli/files.js';
import { newKey } from '../support/server.js';
import { failing, modeOf, SAVED_FORMS, user, useServer } from './harness.js';

const world = useServer();
const pin = () => `--ca-fingerprint ${world.fingerprint}`;
const waitsFor = (name) =>
  vi.waitFor(() => world.server.admin.ok.get(`/v1/identities/${name}`), { timeout: 30_000, interval: 50 });

it('resumes with the same key, and saves a profile that works once approved', async () => {
  const cli = world.newcomer();
  const first = await cli.json(`enroll node-1 ${pin()}`);
  expect(first.state).toBe('PENDING_APPROVAL');
  expect(await cli.json(`enroll node-1 ${pin()}`)).toEqual(first);
  expect(existsSync(cli.saved('cert.pem'))).toBe(false);

  expect((await world.admin.ok('identity list --state pending')).stdout).toContain(first.fingerprint);
  expect(await world.admin(`identity approve node-1 --fingerprint ${'0'.repeat(64)}`)).toMatchObject({ code: 1 });
  await world.admin.ok(`identity approve node-1 --fingerprint ${first.fingerprint}`);
  await cli.ok(`enroll node-1 ${pin()}`);

  const withProfileAlone = user({ CERTGATE_HOME: cli.env.CERTGATE_HOME });
  expect(await withProfileAlone.json('whoami')).toMatchObject({ name: 'node-1', fingerprint: first.fingerprint });
  expect(['key.pem', 'cert.pem', 'profile.json'].map((name) => modeOf(cli.saved(name)))).toEqual([0o600, 0o644, 0o600]);
});

it.each([
  ['approve', { code: 0, stdout: expect.stringContaining('is ACTIVE') }],
  ['reject', failing(4, /was rejected/)],
  ['revoke', failing(4, /is REVOKED/)],
])('waits until a manager answers with %s', async (verb, outcome) => {
  const waiting = world.newcomer()(`enroll to-${verb} ${pin()} --wait`);
  await waitsFor(`to-${verb}`);
  await world.server.admin.ok.post(`/v1/identities/to-${verb}/${verb}`);
  expect(await waiting).toMatchObject(outcome);
});

it('stops waiting at --timeout, and says how to go on', async () => {
  expect(await world.newcomer()(`enroll slow ${pin()} --timeout 1s`)).toMatchObject(failing(1, /same command again/));
});

it('enrols with a token within its limits', async () => {
  await world.admin.ok('group create fleet');
  const { stdout } = await world.admin.ok('token create --name-pattern web-* --group fleet --kind service --ttl 1h');
  const file = world.file('token.txt', SAVED_FORMS['UTF-16'](stdout));
  const enroll = (name) => world.newcomer()(`enroll ${name} ${pin()} --token-file ${file}`);
  const empty = world.file('token.txt', '\n');
  expect(await world.newcomer()(`enroll web-1 --token-file ${empty}`)).toMatchObject(failing(1, /token\.txt is empty/));
  expect(await enroll('db-1')).toMatchObject(failing(4, /TOKEN_NAME_MISMATCH/));
  expect(await enroll('web-1')).toMatchObject({ code: 0 });
  expect(await enroll('web-2')).toMatchObject(failing(4, /TOKEN_USED_UP/));
  expect(await world.admin.json('identity show web-1')).toMatchObject({ kind: 'service', groups: ['fleet'] });

  const [{ id }] = (await world.admin.json('token list')).items;
  expect((await world.admin.ok('token list')).stdout).toMatch(/web-\* +service +fleet +1 of 1/);
  await world.admin.ok(`token delete ${id}`);
  expect((await world.admin.json('token list')).items).toEqual([]);
});

it('takes only the request from a file that holds the key too', async () => {
  const { key, csr } = await newKey('brought');
  for (const save of Object.values(SAVED_FORMS))
    expect(readCsrFile(world.file('a.pem', save(key + csr))).pem).toBe(csr);

  const { token } = await world.admin.json('token create');
  const out = world.folder();
  const line = `enroll --csr ${world.file('a.pem', key + csr)} --out ${out} --token ${token} ${pin()}`;
  expect(await world.newcomer().json(line)).toMatchObject({
    identity: 'brought',
    fingerprint: readCsr(csr).fingerprint,
  });
  expect(readdirSync(out).sort()).toEqual(['ca.pem', 'cert.pem']);

  const mistaken = await world.newcomer()(`enroll --csr ${world.file('key.pem', key)} ${pin()}`);
  expect(mistaken).toMatchObject(failing(1, /key\.pem: .*this is a private key/));
});

it("never takes the place of someone else's key, certificate or profile", async () => {
  const { CERTGATE_CA, CERTGATE_CERT, CERTGATE_KEY } = world.admin.env;
  const before = readFileSync(CERTGATE_CERT);
  expect(await world.admin('enroll other')).toMatchObject(failing(2, /in use, as the certificate of "admin"/));

  const cli = world.newcomer();
  await cli.ok(`profile set --ca ${CERTGATE_CA} --cert ${CERTGATE_CERT} --key ${CERTGATE_KEY}`);
  expect(await cli('enroll other')).toMatchObject(failing(2, /in use, as the certificate of "admin"/));
  const [out, { token }] = [world.folder(), await cli.json('token create')];
  await cli.ok(`enroll other --out ${out} --token ${token}`);
  expect((await cli.json('whoami')).name).toBe('admin');
  expect((await cli.json(`whoami --cert ${join(out, 'cert.pem')} --key ${join(out, 'key.pem')}`)).name).toBe('other');
  expect(readFileSync(CERTGATE_CERT)).toEqual(before);
});

it('can be run again after a renewal, but not after a suspension, nor by another key', async () => {
  const cli = await world.machine('again');
  const { serial } = await cli.json('cert renew');
  expect((await cli.ok('enroll again --wait')).stdout).toContain('enrolled already');
  expect((await cli.json('whoami')).credential.id).toBe(serial);
  expect(await world.newcomer()(`enroll again ${pin()}`)).toMatchObject(failing(1, /NAME_TAKEN/));
  await world.admin.ok('identity suspend again');
  expect(await cli('enroll again')).toMatchObject(failing(1, /NAME_TAKEN/));
});
