import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { beforeAll, expect, test } from 'vitest';
import { decrypt, encrypt } from '../../../../src/features/ops/backup/envelope.js';

const PASSPHRASE = 'caf\u00e9 horse battery';
const plain = [Buffer.from('first'), randomBytes(1_100_000), Buffer.from('last')];
let parts;

const open = async (chunks, passphrase = PASSPHRASE) =>
  Buffer.concat(await Readable.from(decrypt(Readable.from(chunks), passphrase)).toArray());

beforeAll(async () => {
  parts = await Readable.from(encrypt(Readable.from(plain), PASSPHRASE)).toArray();
});

test('opens however the file is cut into chunks, and however the passphrase is composed', async () => {
  const file = Buffer.concat(parts);
  expect(file.includes('first')).toBe(false);
  const chunks = [file.subarray(0, 7), file.subarray(7, 53), file.subarray(53, 70_000), file.subarray(70_000)];
  expect((await open(chunks, PASSPHRASE.normalize('NFD'))).equals(Buffer.concat(plain))).toBe(true);
});

test('tells a wrong passphrase, another file and a newer format', async () => {
  await expect(open(parts, 'another passphrase')).rejects.toThrow('passphrase is wrong');
  await expect(open([Buffer.from('hello')])).rejects.toThrow('not a certgate backup');
  await expect(open([Buffer.from('certgate-backup 2 00\n')])).rejects.toThrow('Upgrade');
});

test.each([
  ['its last frame missing', (all) => all.slice(0, -1)],
  ['two frames swapped', ([header, a, b, c, ...rest]) => [header, a, c, b, ...rest]],
  [
    'an earlier frame marked as the last',
    ([header, a, b]) => [header, a, Buffer.concat([Buffer.of(1), b.subarray(1)])],
  ],
  ['bytes after its end', (all) => [...all, Buffer.from('x')]],
])('refuses a file with %s', async (_, spoil) => {
  await expect(open(spoil(parts))).rejects.toThrow('damaged or cut short');
});
