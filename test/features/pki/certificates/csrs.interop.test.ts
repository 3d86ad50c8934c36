import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { sharedServer } from '../../../support/shared-server.js';
import { vectorsDir } from '../../../support/vectors.js';
import { expectAccepted, send } from './csr-routes.js';

const vectors = vectorsDir();
const server = sharedServer();
beforeAll(() => server.identity('holder'));

describe.skipIf(!vectors)('the public CSR files', () => {
  const CODES = { 'weak key': /^CSR_WEAK_KEY$/, 'weak signature hash': /^CSR_WEAK_SIGNATURE$/ };
  const table = vectors ? readFileSync(join(vectors, 'csr/expected.tsv'), 'utf8').trim().split('\n').slice(1) : [];

  it.each(table.map((line) => line.split('\t').slice(0, 3)))('%s: %s', async (file, expected, why) => {
    const replies = await send(server, readFileSync(join(vectors, 'csr', file)), file.replace(/\W/g, '-'));
    if (expected === 'accept' || (expected === 'either' && replies[0].status === 201)) {
      expectAccepted(replies);
      return;
    }
    for (const { status, body } of replies) {
      expect([status, body.code]).toEqual([400, expect.stringMatching(CODES[why] ?? /^(CSR_|NOT_A_CSR)/)]);
      if (why === 'weak signature hash') expect(body.detail).toMatch(/MD5|SHA-1/);
      if (why.includes('CMS')) expect(body.detail).toContain('CMS');
    }
  });
});
