import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Codec } from '../../../../src/policy/model/packed/codec.js';

const UUID = '6f02e33c-e8b7-4bc8-b506-0aa7d64a14d3';

const WORDS = [(n) => `${n}`, (n) => `ab${n}`, (n) => `é${n}`, (n) => `word ${n}`];

function packer() {
  const codec = new Codec();
  const pack = (record) => {
    const { bytes, length } = codec.pack(record);
    return Buffer.from(bytes.subarray(0, length));
  };
  return { pack, unpack: (bytes) => codec.unpack(bytes, 0, bytes.length) };
}

/** Packs all before it unpacks any. The first of each shape is the sample, so it proves little by itself. */
function expectRoundTrip(records) {
  const { pack, unpack } = packer();
  const unpacked = records.map(pack).map(unpack);
  expect(unpacked.map(Object.entries)).toStrictEqual(records.map(Object.entries));
}

test('texts that nearly have a short form come back exactly', () => {
  const changedAt = (text, at, character) => text.slice(0, at) + character + text.slice(at + 1);
  const nearly = [UUID, 'ab'.repeat(16)].flatMap((text) =>
    [...text].flatMap((_, at) => [...'-0Ag/:`\0\x7féš\ud800'].map((character) => changedAt(text, at, character))),
  );
  const long = [0, 1, 253, 254, 255, 256, 257, 512, 300_000].flatMap((n) => ['a', 'z', 'é'].map((c) => c.repeat(n)));
  expectRoundTrip(['sample', UUID, UUID.toUpperCase(), `${UUID}0`, ...nearly, ...long].map((value) => ({ value })));
});

test('values that only look alike stay apart', () => {
  const values = [
    null,
    undefined,
    false,
    true,
    0,
    -0,
    0.1,
    1,
    -1,
    2 ** 48 - 1,
    2 ** 48,
    '0',
    'null',
    '[]',
    [],
    {},
    ['a,b'],
    ['a', 'b'],
  ];
  for (const sample of values) expectRoundTrip([sample, ...values, ...values].map((value) => ({ value })));
});

test('records come back with the fields that they had, in their order, and no others', () => {
  const json = fc.jsonValue({ maxDepth: 2 }).map((value) => JSON.parse(JSON.stringify(value)));
  const value = fc.oneof(json, fc.uuid(), fc.string({ unit: 'binary' }), fc.constant(undefined));
  const name = fc.constantFrom('id', 'name', 'default', '__proto__', 'a: 1, b', '7');
  const record = fc.array(fc.tuple(name, value), { maxLength: 3 }).map(Object.fromEntries);
  fc.assert(fc.property(fc.array(record, { minLength: 60, maxLength: 100 }), expectRoundTrip), {
    seed: 3,
    numRuns: 60,
  });
});

test('a field may have more different lists and words than are remembered', () => {
  expectRoundTrip(
    Array.from({ length: 10_000 }, (_, at) => ({ names: [`host-${at % 5000}`], word: WORDS[at % 4](at % 5000) })),
  );
});

test('an id and a hash take about half their length, and what is as in the sample takes nothing', () => {
  const { pack } = packer();
  pack({ id: '', hash: '', usage: 'client' });
  expect(pack({ id: UUID, hash: 'c0'.repeat(32), usage: 'client' }).length).toBeLessThan(60);
});

test('it works in a service that forbids code made from strings', () => {
  const codec = new URL('../../../../dist/src/policy/model/packed/codec.js', import.meta.url);
  const script = `
    const codec = new (await import('${codec}')).Codec();
    codec.pack({ id: 'a', size: 1 });
    const { bytes, length } = codec.pack({ id: 'b', size: 1 });
    console.log(JSON.stringify(codec.unpack(bytes, 0, length)));`;
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module'];
  expect(JSON.parse(execFileSync(process.execPath, [...flags, '-e', script]))).toEqual({ id: 'b', size: 1 });
});
