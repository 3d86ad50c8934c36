import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { afterAll, afterEach, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { startOidc } from '../../../../support/oidc.js';
import { failure, logIn, providerOf } from './providers.js';

let [oidc, address] = [];
const tunnels = [];

/** It tunnels to the test provider, whatever it is asked for. */
const proxy = createServer().on('connect', ({ url, headers }, near) => {
  tunnels.push({ url, authorization: headers['proxy-authorization'] });
  const far = connect(Number(new URL(oidc.issuer).port), '127.0.0.1');
  near.write('HTTP/1.1 200 OK\r\n\r\n');
  near.pipe(far).pipe(near);
  for (const socket of [near, far]) socket.on('error', () => {});
});

beforeAll(async () => {
  oidc = await startOidc();
  oidc.addUser('ann');
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  address = `127.0.0.1:${proxy.address().port}`;
});
afterEach(() => {
  vi.unstubAllEnvs();
  tunnels.length = 0;
});
afterAll(async () => {
  proxy.close();
  await oidc?.destroy();
});

function setVariables(variables) {
  const unset = { https_proxy: undefined, HTTPS_PROXY: undefined, no_proxy: undefined, NO_PROXY: undefined };
  for (const [name, value] of Object.entries({ ...unset, ...variables })) vi.stubEnv(name, value);
}

it.each([
  ['HTTPS_PROXY', 'http://'],
  ['https_proxy', ''],
])('goes through %s=%sHOST:PORT', async (variable, scheme) => {
  setVariables({ [variable]: scheme + address, NO_PROXY: 'other.test' });
  expect((await logIn(oidc, providerOf(oidc), 'ann')).name).toBe('ann');
  expect(new Set(tunnels.map(({ url }) => url))).toEqual(new Set([new URL(oidc.issuer).host]));
});

it("gives the proxy its password, and still verifies the provider's certificate", async () => {
  setVariables({ HTTPS_PROXY: `http://user:p%40ss@${address}` });
  const untrusted = providerOf(oidc, { caCertificate: undefined });
  await expect(untrusted.startDeviceLogin()).rejects.toMatchObject(failure('unavailable', /set caCertificate/));
  expect(tunnels[0].authorization).toBe(`Basic ${btoa('user:p@ss')}`);
});

it.each(['other.test, 127.0.0.1', '*'])('goes directly with NO_PROXY=%s', async (NO_PROXY) => {
  setVariables({ HTTPS_PROXY: `http://${address}`, NO_PROXY });
  expect((await providerOf(oidc).test()).ok).toBe(true);
  expect(tunnels).toEqual([]);
});

it('sends no unencrypted request through a proxy', async () => {
  const plain = await startOidc({ tls: false });
  onTestFinished(plain.destroy);
  setVariables({ HTTPS_PROXY: `http://${address}`, HTTP_PROXY: `http://${address}` });
  expect((await providerOf(plain).test()).ok).toBe(true);
  expect(tunnels).toEqual([]);
});

it('names a malformed variable without quoting it', async () => {
  setVariables({ HTTPS_PROXY: 'http://user:secret@[' });
  await expect(providerOf(oidc).startDeviceLogin()).rejects.toMatchObject(
    failure('unavailable', /^HTTPS_PROXY is not a URL$/),
  );
});
