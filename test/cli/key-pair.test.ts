import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { createRoot, generateKey, keySigner, toPem } from '../../ca/index.js';
import { readPair, savePair } from '../../src/cli/key-pair.js';
import { scratchDir } from '../support/command.js';

/** The process "dies" at the step with this number: it and all later ones fail. */
const steps = { taken: 0, fatal: Infinity };

// Test files share their modules, so the real ones are patched for this file and then put back.
const NAMES = ['writeFileSync', 'renameSync', 'symlinkSync', 'mkdirSync', 'rmSync'];
const real = Object.fromEntries(NAMES.map((name) => [name, fs[name]]));
beforeAll(() => {
  for (const name of NAMES) {
    fs[name] = (...args) => {
      if (steps.taken++ >= steps.fatal) throw new Error('died');
      return real[name](...args);
    };
  }
  syncBuiltinESMExports();
});
afterAll(() => {
  Object.assign(fs, real);
  syncBuiltinESMExports();
});

async function newPair(commonName) {
  const [key, now] = [generateKey(), Date.now()];
  const { der } = await createRoot({ commonName, signer: keySigner(key), now, notAfter: now + 86_400_000 });
  return [key, toPem('CERTIFICATE', der)];
}

function place(cert = 'certs/node.pem', key = 'private/node.key') {
  const folder = scratchDir();
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return { cert: join(folder, cert), key: join(folder, key) };
}

const holder = (files) => readPair(files).leaf.commonNames[0];

it.each([1, 2])('leaves a matching pair wherever it dies, after %i earlier saves', async (saves) => {
  const [old, next] = [await newPair('old'), await newPair('next')];
  const seen = [];
  for (let fatal = 0, died = true; died; fatal++) {
    const files = place();
    for (let saved = 0; saved < saves; saved++) savePair(files, ...old);
    Object.assign(steps, { taken: 0, fatal });
    try {
      savePair(files, ...next);
      died = false;
    } catch (error) {
      expect(error.message).toBe('died');
    } finally {
      steps.fatal = Infinity;
    }
    seen.push(holder(files));
    savePair(files, ...next);
    expect(holder(files)).toBe('next');
  }
  expect(seen.join()).toMatch(/^(old,){5,}next$/);
});

it("keeps a key's mode and owner", async () => {
  const files = place();
  savePair(files, ...(await newPair('a')));
  fs.chmodSync(files.key, 0o640);
  if (process.getuid() === 0) fs.chownSync(files.key, 4321, 4322);
  const { mode, uid, gid } = fs.statSync(files.key);
  savePair(files, ...(await newPair('b')));
  expect(fs.statSync(files.key)).toMatchObject({ mode, uid, gid });
});

it('keeps both in one file if they were named so', async () => {
  const files = place('both.pem', 'both.pem');
  for (const name of ['a', 'b']) savePair(files, ...(await newPair(name)));
  expect([holder(files), fs.statSync(files.key).mode & 0o777]).toEqual(['b', 0o600]);
});

it('sweeps away all but the last two pairs', async () => {
  const files = place('cert.pem', 'key.pem');
  const store = join(files.key, '../.key.pem.d');
  for (const name of ['a', 'b', 'c']) savePair(files, ...(await newPair(name)));
  for (const name of fs.readdirSync(store)) fs.utimesSync(join(store, name), 1, 1);
  savePair(files, ...(await newPair('d')));
  expect(fs.readdirSync(store).filter((name) => name.startsWith('pair-'))).toHaveLength(2);
  expect(holder(files)).toBe('d');
});
