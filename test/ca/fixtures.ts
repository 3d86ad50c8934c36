import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect } from 'vitest';
import {
  CaError,
  createIntermediate,
  createRoot,
  generateKey,
  issueLeaf,
  keySigner,
  loadIssuer,
  spkiOf,
  toPem,
} from '../../ca/index.js';
import { findProgram } from '../support/programs.js';

export const DAY = 86_400_000;
export const NOW = Math.floor(Date.now() / 1000) * 1000;
export const seeded = (numRuns) => ({ seed: 5280, numRuns });

export async function makeRoot({ name = 'Root', type = 'p256', now = NOW, notAfter = now + 3650 * DAY } = {}) {
  const signer = keySigner(generateKey(type));
  return loadIssuer((await createRoot({ commonName: name, signer, now, notAfter })).der, signer);
}

export async function makeIntermediate(root, { type = 'p256', now = NOW, notAfter = now + 365 * DAY } = {}) {
  const signer = keySigner(generateKey(type));
  const certificate = await createIntermediate(root, { commonName: 'Issuing', spki: signer.spki, now, notAfter });
  return loadIssuer(certificate.der, signer);
}

export const leafKey = generateKey();
const spki = spkiOf(leafKey);

export const makeLeaf = (issuer, request = {}) =>
  issueLeaf(issuer, { spki, commonName: 'node-1', usage: 'client', now: NOW, ttlMs: DAY, ...request });

/** The PEM of certificates, or of issuers' certificates. */
export const pemOf = (...items) => items.map((item) => toPem('CERTIFICATE', (item.certificate ?? item).der)).join('');

/** What `attempt` returns, or the CaError that it throws. Any other error fails the test. */
export function outcome(attempt) {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof CaError) return error;
    throw error;
  }
}

export function expectRefusal(attempt, code, message = /./) {
  const result = outcome(attempt);
  expect(result).toBeInstanceOf(CaError);
  expect({ code: result.code, message: result.message }).toEqual({ code, message: expect.stringMatching(message) });
}

/** A folder that lasts for one test file, and outside programs that run in it. */
export function workshop() {
  const folder = mkdtempSync(join(tmpdir(), 'certgate-ca-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  const run = (program, args) => {
    const list = typeof args === 'string' ? args.split(' ') : args;
    const { status, stdout, stderr } = spawnSync(findProgram(program), list, { cwd: folder });
    return { status, stdout, text: `${stdout}${stderr}` };
  };
  return {
    run,
    write(files) {
      for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    },
    /** The output of a command that must succeed. */
    openssl(args) {
      const { status, stdout, text } = run('openssl', args);
      if (status !== 0) throw new Error(`openssl ${args} failed: ${text}`);
      return stdout;
    },
  };
}

const EDITS = {
  flip: (bytes, at, value) => bytes.with(at, bytes[at] ^ (1 << (value % 8))),
  set: (bytes, at, value) => bytes.with(at, value),
  insert: (bytes, at, value) => bytes.toSpliced(at, 0, value),
  remove: (bytes, at, value) => bytes.toSpliced(at, 1 + (value % 4)),
  cut: (bytes, at) => bytes.slice(0, at + 1),
};

/** `der` after one to three edits. Most keep its length, and so get past the outer framing. */
export function mutationsOf(der) {
  const kind = fc.constantFrom('flip', 'flip', 'flip', 'set', 'set', 'set', 'insert', 'remove', 'cut');
  const edit = fc.noBias(fc.tuple(kind, fc.nat(der.length - 1), fc.nat(255)));
  const apply = (bytes, [name, at, value]) => (at < bytes.length ? EDITS[name](bytes, at, value) : bytes);
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => Buffer.from(edits.reduce(apply, [...der])));
}

export const serials = fc.bigInt({ min: 1n, max: 2n ** 159n - 1n }).map((value) => value.toString(16));

/** Whole seconds on both sides of 2050, where the encoding of a time changes. */
export const times = fc
  .oneof(fc.integer({ min: 1e9, max: 4e9 }), fc.integer({ min: 2_524_607_900, max: 2_524_608_100 }))
  .map((seconds) => seconds * 1000);

/** RFC 5280 5.3.1 */
export const REASON_CODES = {
  unspecified: undefined,
  keyCompromise: 1,
  cACompromise: 2,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  certificateHold: 6,
  privilegeWithdrawn: 9,
  aACompromise: 10,
};
export const reasons = fc.constantFrom(...Object.keys(REASON_CODES));

/** From an ArrayBuffer or any view of one. */
export const hex = (bytes) => Buffer.from(bytes.buffer ?? bytes, bytes.byteOffset, bytes.byteLength).toString('hex');
export const numberOf = (digits) => BigInt(`0x${digits}`).toString(16);
