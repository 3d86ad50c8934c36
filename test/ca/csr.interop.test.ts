import 'reflect-metadata';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { vectorsDir } from '../support/vectors.js';
import { expectRefusal, makeLeaf, makeRoot, outcome } from './fixtures.js';

const { readCsr, CaError } = ca;
const root = await makeRoot();
const vectors = vectorsDir();

describe.skipIf(!vectors)('requests from real tools', () => {
  const table = vectors ? readFileSync(join(vectors, 'csr/expected.tsv'), 'utf8') : '';
  const rows = table
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => line.split('\t'));
  const CODES = {
    'not a valid CSR': 'CSR_MALFORMED',
    'weak key': 'CSR_WEAK_KEY',
    'weak signature hash': 'CSR_WEAK_SIGNATURE',
  };

  it.each(rows)('%s: %s', async (file, expected, why, key) => {
    const read = () => readCsr(readFileSync(join(vectors, 'csr', file)));
    if (expected === 'refuse') return expectRefusal(read, CODES[why]);
    if (expected === 'either' && outcome(read) instanceof CaError) {
      return expect(outcome(read).message).toMatch(why.includes('CMS') ? /CMS/ : /PEM/);
    }
    const csr = read();
    if (key !== '-') expect(csr.keyType).toBe(key.replace(/^EC|-/g, '').toLowerCase());
    const issued = new X509Certificate((await makeLeaf(root, { spki: csr.spki })).der);
    expect(issued).toMatchObject({
      subject: 'CN=node-1',
      ca: false,
      subjectAltName: undefined,
      keyUsage: ['1.3.6.1.5.5.7.3.2'],
    });
    expect(ca.spkiOf(issued.publicKey)).toEqual(csr.spki);
  });
});
