import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { readCsr } from '../../ca/index.js';
import { renewPair } from '../../src/cli/renewing.js';
import { makeIntermediate, makeLeaf, makeRoot, pemOf } from '../ca/fixtures.js';
import { scratchDir } from '../support/command.js';

const folder = scratchDir();
afterAll(() => rmSync(folder, { recursive: true }));
const files = { cert: join(folder, 'client.pem'), key: join(folder, 'client-key.pem') };
const root = await makeRoot();
const [issuer, namesake] = [await makeIntermediate(root), await makeIntermediate(root)];

/** A server that signs whatever it is told to. */
const serverThatSigns = (by, changes = {}) => ({
  download: async () => Buffer.from(pemOf(root, issuer)),
  async renewCertificate({ csr }) {
    const leaf = await makeLeaf(by, { spki: readCsr(csr).spki, ...changes });
    return { certificate: pemOf(leaf), chain: pemOf(issuer) };
  },
});

it.each([
  ['no CA of its chain signed it', serverThatSigns(namesake)],
  ['it is for another key', serverThatSigns(issuer, { spki: namesake.signer.spki })],
  ['it is not for clientAuth', serverThatSigns(issuer, { usage: 'server', dnsNames: ['a.test'] })],
])('keeps the working certificate if %s', async (cause, faulty) => {
  await renewPair(serverThatSigns(issuer), files, { usage: 'client' });
  const read = () => readFileSync(files.cert, 'utf8') + readFileSync(files.key, 'utf8');
  const before = read();
  await expect(renewPair(faulty, files, { usage: 'client' })).rejects.toThrow(cause);
  expect(read()).toBe(before);
});
