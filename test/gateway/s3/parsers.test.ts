import { posix, win32 } from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { SaxesParser } from 'saxes';
import { describe, expect, it } from 'vitest';
import { encodePath } from '../../../src/api/sigv4/index.js';
import { BodyChecker } from '../../../src/gateway/s3/body.js';
import { digestersFor } from '../../../src/gateway/s3/checksums.js';
import { rewriteDocument } from '../../../src/gateway/s3/documents.js';
import { S3Error } from '../../../src/gateway/s3/errors.js';
import { OPERATIONS } from '../../../src/gateway/s3/operations.js';
import { readRequest } from '../../../src/gateway/s3/request.js';
import { element, readXml, writeXml } from '../../../src/gateway/s3/xml.js';
import { inPieces, mutationsOf, pieceSizes, runs, tally } from '../mutation.js';

/** The result, or undefined for a refusal in S3's format. Any other error fails the test. */
function unlessRefused(counts, read) {
  try {
    const result = read();
    counts.add('read');
    return result;
  } catch (error) {
    if (!(error instanceof S3Error) || error.status === 500) throw error;
    return counts.add('refused');
  }
}

function expectBothOutcomes(counts) {
  expect(counts.of('read')).toBeGreaterThan(200);
  expect(counts.of('refused')).toBeGreaterThan(200);
}

const CLIMBING = [
  '/',
  '//',
  '..',
  '../',
  '/..',
  '/./',
  '/../secrets/',
  '%2e',
  '%2E%2e/',
  '%2f',
  '%5c',
  '\\',
  '%25',
  '%00',
];

/** Checks, with path resolvers that are not ours, that however a store reads this object it stays in its bucket. */
function expectInBucket({ bucket, key }) {
  const sent = encodePath(`/${bucket}/${key}`);
  const once = decodeURIComponent(sent);
  const twice = once.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent);
  const resolved = [once, twice].flatMap((path) => [
    posix.normalize(path),
    win32.normalize(path).replaceAll('\\', '/'),
  ]);
  for (const path of [...resolved, new URL(sent, 'http://store').pathname]) {
    const [, first, ...rest] = path.split('/');
    expect({ first, namesAnObject: rest.join('') !== '' }, `${sent} as ${path}`).toEqual({
      first: bucket,
      namesAnObject: true,
    });
  }
}

describe('addresses', () => {
  it('are refused, or read as one bucket that no resolver leaves', () => {
    const samples = ['/photos/a/b%20c', '/photos/a/b/../c?versionId=1', '/photos?list-type=2&prefix=a%2F', '/photos/x'];
    const counts = tally();
    const words = [...CLIMBING, '?', '&', '=', '#', ':', ';', '+', '%', '\xc3\xa9', '&acl', '&versionId=2'];
    const property = fc.property(mutationsOf(samples, words), (bytes) => {
      const url = bytes.toString('latin1');
      const request = unlessRefused(counts, () => readRequest({ method: 'GET', url, rawHeaders: ['Host', 'x'] }, []));
      if (!request?.bucket) return;
      const { bucket, key, needs, query } = request;
      expect(needs).toEqual([{ volume: bucket, permissions: ['read'] }]);
      const [path, ...search] = bytes.toString().split('?');
      if (bytes.equals(Buffer.from(bytes.toString()))) {
        expect(`/${bucket}/${key ?? ''}`).toBe(decodeURIComponent(key || path.endsWith('/') ? path : `${path}/`));
        expect([...query]).toEqual([...new URLSearchParams(`&${search.join('?')}`)]);
      }
      if (key) expectInBucket(request);
    });
    fc.assert(property, runs(5000));
    expectBothOutcomes(counts);
  });

  it('of a copy are refused, or need read on the bucket that the store will read', () => {
    const counts = tally();
    const samples = ['photos/a/b', '/photos/a%2Fb?versionId=1', 'photos%2Fa/b/c'];
    const property = fc.property(mutationsOf(samples, [...CLIMBING, '?', '&', ':', ',', ' ']), (bytes) => {
      const rawHeaders = ['Host', 'x', 'x-amz-copy-source', bytes.toString('latin1')];
      const request = unlessRefused(counts, () => readRequest({ method: 'PUT', url: '/target/x', rawHeaders }, []));
      if (!request) return;
      expect(request.needs[1]).toEqual({ volume: request.source.bucket, permissions: ['read'] });
      expect(request.headers.size).toBe(0);
      expectInBucket(request.source);
    });
    fc.assert(property, runs(3000));
    expectBothOutcomes(counts);
  });

  it('never fit two operations', () => {
    const fits = (one, other) => one.marks.every((mark) => [...other.marks, ...other.takes].includes(mark));
    const alike = (one, other) => ['method', 'on', 'copies'].every((field) => one[field] === other[field]);
    const rivals = OPERATIONS.flatMap((one, at) =>
      OPERATIONS.slice(0, at).filter((other) => alike(one, other) && fits(one, other) && fits(other, one)),
    );
    expect(rivals).toEqual([]);
  });
});

describe('XML', () => {
  /** The same tree as another parser reads it, or undefined if that one refuses. */
  function secondOpinion(text) {
    const open = [element('')];
    const parser = new SaxesParser();
    parser.on('opentag', ({ name }) => {
      open.at(-1).children.push(element(name));
      open.push(open.at(-1).children.at(-1));
    });
    for (const event of ['text', 'cdata']) parser.on(event, (piece) => (open.at(-1).text += piece));
    parser.on('closetag', () => {
      const closed = open.pop();
      if (closed.children.length > 0) closed.text = closed.text.trim();
    });
    try {
      parser.write(text).close();
      return open[0].children[0];
    } catch {
      return undefined;
    }
  }

  const samples = [
    '<?xml version="1.0" encoding="UTF-8"?>\n<Delete xmlns="s3">\r\n <Object><Key>a/b &amp; &#xE9;</Key></Object></Delete>',
    '<Delete><Quiet>true</Quiet><Object><Key><![CDATA[a/<b>]]>/c</Key><VersionId>1</VersionId></Object><!-- x --></Delete>',
  ];
  const words = [
    ...CLIMBING,
    '<',
    '>',
    '&',
    '&#46;',
    '&#0;',
    '&#13;',
    '\r',
    ']]>',
    '<!--',
    '-->',
    '<Key>',
    '<Key/>',
    '<?x?>',
  ];

  it('is refused, or read as another parser reads it, and written so that both read it the same', () => {
    const counts = tally();
    const property = fc.property(mutationsOf(samples, [...words, '<!DOCTYPE a>', ' a="b>"', '\xff']), (bytes) => {
      const rewritten = unlessRefused(counts, () => rewriteDocument(bytes, 'Delete'));
      if (!rewritten) return;
      const ours = readXml(bytes);
      expect(readXml(rewritten)).toEqual(ours);
      for (const theirs of [bytes, rewritten].map(String).map(secondOpinion).filter(Boolean)) {
        counts.add('compared');
        expect(ours).toEqual(theirs);
      }
      const keys = ours.children.flatMap(({ children }) => children).filter(({ name }) => name === 'Key');
      for (const { text: key } of keys) expectInBucket({ bucket: 'photos', key });
    });
    fc.assert(property, runs(5000));
    expectBothOutcomes(counts);
    expect(counts.of('compared')).toBeGreaterThan(1.8 * counts.of('read'));
  });

  it('keeps any text through writing and reading', () => {
    const texts = fc.string({ unit: 'binary' }).filter((text) => !text.includes('\0'));
    fc.assert(
      fc.property(texts, (text) => readXml(writeXml(element('Key', text))).text === text),
      runs(500),
    );
  });

  it.each([
    ['nesting', '<a>'.repeat(1_000_000), /nested too deeply/],
    ['elements', `<a>${'<b/>'.repeat(1_000_000)}</a>`, /over 100000 elements/],
    ['attributes', `<a${' b=""'.repeat(800_000)}/>`, /unexpected at character 1/],
    ['space in a tag', `<a${' '.repeat(4_000_000)}`, /unexpected at character 1/],
    ['entities', '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', /unexpected at character 1/],
  ])('is refused before endless %s can cost much', (_, text, message) => {
    expect(() => readXml(Buffer.from(text))).toThrow(message);
  });
});

describe('aws-chunked', () => {
  const data = 'first chunk\r\n0\r\n\r\nand the second';
  const checksum = Buffer.from(crc32(data).toString(16).padStart(8, '0'), 'hex').toString('base64');
  const framed = (end) =>
    `12\r\n${data.slice(0, 18)}\r\ne\r\n${data.slice(18)}\r\n0\r\nx-amz-checksum-crc32:${checksum}${end}`;
  const plan = { length: data.length, awsChunked: true, checksums: new Map(), trailer: 'x-amz-checksum-crc32' };

  function decode(pieces, passed) {
    const checker = new BodyChecker(plan, (piece) => passed.push(piece));
    for (const piece of pieces) checker.push(piece);
    checker.finish();
    return true;
  }

  it('gives the right data, or is refused before all of the length has been passed on', () => {
    const counts = tally();
    const words = ['\r\n', '\n', '0\r\n', ';chunk-signature=a', 'ffffffffffff', '-1', '0x', ' ', '0', 'a:b\r\n'];
    const samples = [framed('\r\n\r\n'), framed('\n\r\n\r\n')];
    const property = fc.property(mutationsOf(samples, words), pieceSizes, (bytes, sizes) => {
      const passed = [];
      const taken = unlessRefused(counts, () => decode(inPieces(bytes, sizes), passed));
      if (taken) expect(String(Buffer.concat(passed))).toBe(data);
      else expect(Buffer.concat(passed).length).toBeLessThan(data.length);
      const atOnce = unlessRefused(tally(), () => decode([bytes], []));
      expect(taken, 'the same however it arrives').toBe(atOnce);
      if (samples.includes(String(bytes))) expect(taken).toBe(true);
    });
    fc.assert(property, runs(5000));
    expectBothOutcomes(counts);
  });

  it.each(['', '1\r\nx', '0\r\n'])('keeps no endless text after %j', (start) => {
    const checker = new BodyChecker(plan, () => {});
    checker.push(Buffer.from(start));
    expect(() => inPieces(Buffer.alloc(2048, '0'), [16]).map((piece) => checker.push(piece))).toThrow(/too much text/);
  });

  it('has the check value of each CRC, also with two bodies under way', () => {
    const CHECK_VALUES = { crc32: 'cbf43926', crc32c: 'e3069283', crc64nvme: 'ae8b14860a799888' };
    for (const [name, value] of Object.entries(CHECK_VALUES)) {
      const both = [1, 2].flatMap(() => [...digestersFor([`x-amz-checksum-${name}`]).values()]);
      for (const piece of ['1234', '56789']) for (const digester of both) digester.update(Buffer.from(piece));
      expect(both.map((digester) => digester.digest().toString('hex'))).toEqual([value, value]);
    }
  });
});
