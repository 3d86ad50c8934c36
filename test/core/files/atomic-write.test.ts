import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { streamAtomically, writeAtomically } from '../../../src/core/files/atomic-write.js';

let folder: string;
let file: string;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'certgate-atomic-'));
  file = join(folder, 'key.pem');
  writeFileSync(file, 'old', { mode: 0o644 });
});
afterEach(() => rmSync(folder, { recursive: true }));

test('a draft is private before it has content, and the old file stays until the new one is whole', async () => {
  const fill = async (append, draft) => {
    expect(statSync(draft).mode & 0o777).toBe(0o600);
    append('ne');
    expect(readFileSync(file, 'utf8')).toBe('old');
    append('w');
  };
  await streamAtomically(file, fill, { mode: 0o600 });
  expect(readFileSync(file, 'utf8')).toBe('new');
});

test('a write that fails leaves the old file and no draft', async () => {
  await expect(streamAtomically(file, () => Promise.reject(new Error('cut')), { mode: 0o600 })).rejects.toThrow('cut');
  expect(readFileSync(file, 'utf8')).toBe('old');
  expect(readdirSync(folder)).toEqual(['key.pem']);
});

test("a link under the draft's name is not written through", () => {
  const other = join(folder, 'other');
  writeFileSync(other, 'untouched');
  symlinkSync(other, `${file}.${process.pid}.tmp`);
  writeAtomically(file, 'new', { mode: 0o600 });
  expect(readFileSync(other, 'utf8')).toBe('untouched');
  expect(readFileSync(file, 'utf8')).toBe('new');
});
