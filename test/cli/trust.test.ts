import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { expect, it, onTestFinished } from 'vitest';
import { createRoot, generateKey, issueLeaf, keySigner, spkiOf, toPem } from '../../ca/index.js';
import { keyPem } from '../../src/cli/key-pair.js';
import { pinBundle } from '../../src/cli/trust.js';
import { failing, useServer } from './harness.js';

const world = useServer();

/** A server of another CA, which answers every request with what `bundleOf` makes of its own root. */
async function otherServer(bundleOf) {
  const [now, signer, key] = [Date.now(), keySigner(generateKey()), generateKey()];
  const certificate = await createRoot({ commonName: 'other root', signer, now, notAfter: now + 86_400_000 });
  const urls = { crlUrl: 'http://localhost/crl', ocspUrl: 'http://localhost/ocsp' };
  const request = { spki: spkiOf(key), commonName: 'localhost', usage: 'server', dnsNames: ['localhost'], now };
  const leaf = await issueLeaf({ certificate, signer }, { ...request, ...urls, ttlMs: 3_600_000 });
  const root = toPem('CERTIFICATE', certificate.der);
  const requests = [];
  const server = createServer({ key: keyPem(key), cert: toPem('CERTIFICATE', leaf.der) }, (incoming, reply) => {
    requests.push(`${incoming.method} ${incoming.url}`);
    reply.end(bundleOf(root));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { root, requests, url: `https://localhost:${server.address().port}` };
}

it('keeps the pinned root and its intermediate, and drops another root', async () => {
  const { root } = await otherServer(String);
  expect(pinBundle(root + world.server.ca + root, world.fingerprint)).toBe(world.server.ca);
});

it.each([
  ['its own root', (root) => root, /no CA with the fingerprint/],
  ['our bundle with its own root added', (root) => world.server.ca + root, /no answer from .*certificate/],
  ['a web page', () => '<html>', /sent no trust bundle/],
  ['far too much', (root) => world.server.ca + root.repeat(1000), /no trust bundle from .* more than/],
])('sends no token to a server that offers %s', async (_, bundleOf, why) => {
  const other = await otherServer(bundleOf);
  const cli = world.newcomer();
  const result = await cli(`enroll n --token secret --public-url ${other.url} --ca-fingerprint ${world.fingerprint}`);
  expect(result).toMatchObject(failing(1, why));
  expect(other.requests).toEqual(['GET /pki/ca.pem']);
  expect(existsSync(cli.saved('ca.pem'))).toBe(false);
});

it('refuses a server that --ca does not cover, and never goes on without either flag', async () => {
  const other = await otherServer(String);
  const cli = world.newcomer();
  const line = `enroll n --public-url ${other.url}`;
  expect(await cli(`${line} --ca ${world.file('ca.pem', world.server.ca)}`)).toMatchObject(failing(1, /certificate/));
  expect(await cli(line)).toMatchObject(failing(2, /--ca FILE or --ca-fingerprint/));
  expect(other.requests).toEqual([]);
});

it('saves a pinned bundle in a profile, going on to the next node if one is not ours', async () => {
  const other = await otherServer(String);
  const cli = world.newcomer();
  await cli.ok(
    `profile set --public-url ${other.url},${world.server.urls.public} --ca-fingerprint ${world.fingerprint}`,
  );
  expect(readFileSync((await cli.json('profile show')).ca, 'utf8')).toBe(world.server.ca);
});
