import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { hasSignature, parseSignedRequest } from '../../../src/api/sigv4/index.js';
import { outcome, replacing, withHeaders } from './outcome.js';

const SIGNATURE = 'ab'.repeat(32);
const CREDENTIAL = 'AKIATEST/20300102/local/s3/aws4_request';
const inHeader = {
  method: 'GET',
  url: '/a?b=c',
  body: '',
  headers: Object.entries({
    Host: 'store.test',
    'X-Amz-Date': '20300102T030405Z',
    Authorization: `AWS4-HMAC-SHA256 Credential=${CREDENTIAL},SignedHeaders=host;x-amz-date,Signature=${SIGNATURE}`,
  }).flat(),
};
const inQuery = {
  method: 'GET',
  url: `/a?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=${CREDENTIAL}&X-Amz-Date=20300102T030405Z&X-Amz-Expires=60&X-Amz-SignedHeaders=host&X-Amz-Signature=${SIGNATURE}`,
  headers: ['Host', 'store.test'],
};
const signedAt = Date.parse('2030-01-02T03:04:05Z');
const options = { secret: 'secret', now: signedAt, service: 's3', allowUnsignedPayload: true };
const repeating = (request, ...header) => ({ ...request, headers: [...request.headers, ...header] });

describe('reading a signed request', () => {
  it('gives the claim of either form', () => {
    const claim = { accessKeyId: 'AKIATEST', scope: { date: '20300102', region: 'local', service: 's3' }, signedAt };
    expect(parseSignedRequest(inHeader)).toMatchObject({ ...claim, form: 'header', expiresAt: undefined });
    expect(parseSignedRequest(inQuery)).toMatchObject({ ...claim, form: 'query', expiresAt: signedAt + 60_000 });
  });

  it('reads headers from an object, and an absolute URL, like the raw forms', () => {
    const headers = { host: ['store.test'], absent: undefined };
    const fromList = parseSignedRequest(inQuery);
    expect(parseSignedRequest({ ...inQuery, url: `https://store.test${inQuery.url}`, headers })).toEqual({
      ...fromList,
      parts: { ...fromList.parts, raw: false },
    });
  });

  it.each(['Wed, 02 Jan 2030 03:04:05 GMT', '20300102T030405Z'])('falls back on the header Date: %s', (date) => {
    const request = withHeaders(replacing(inHeader, 'host;x-amz-date', 'date;host'), { 'x-amz-date': undefined, date });
    expect(parseSignedRequest(request).signedAt).toBe(signedAt);
  });

  it('leaves other kinds of credential alone', () => {
    expect(hasSignature({ url: '/a?q=X-Amz-Signature&%', headers: { authorization: 'Bearer AWS4-x' } })).toBe(false);
  });

  it.each([
    [/SigV4a/, replacing(inHeader, 'HMAC', 'ECDSA-P256')],
    [/SigV4a/, replacing(inQuery, 'HMAC', 'ECDSA-P256')],
    [/Signature V2/, withHeaders(inHeader, { authorization: 'AWS AKIATEST:c2ln' })],
    [/Signature V2/, { ...inQuery, url: '/a?AWSAccessKeyId=AKIATEST&Expires=1&Signature=c2ln' }],
    [/this algorithm/, replacing(inHeader, 'SHA256', 'SHA1')],
  ])('refuses %s by name', (name, request) => {
    expect(hasSignature(request)).toBe(true);
    expect(() => parseSignedRequest(request)).toThrow(name);
    expect(outcome(request, options)).toBe('ALGORITHM_UNSUPPORTED');
  });

  it.each([
    ['authorization is missing', withHeaders(inHeader, { authorization: undefined })],
    ['both a presigned URL and', repeating(inQuery, 'Authorization', 'Bearer x')],
    ['authorization is given more than once', repeating(inHeader, 'authorization', 'Bearer x')],
    ['host is given more than once', repeating(inHeader, 'HOST', 'other.test')],
    ['host is missing', withHeaders(inHeader, { host: undefined })],
    ['different hosts', { ...inHeader, url: 'https://other.test/a' }],
    ['x-amz-date is missing', withHeaders(inHeader, { 'x-amz-date': undefined })],
    ['YYYYMMDDTHHMMSSZ', replacing(inHeader, /20300102/g, '20300230')],
    ['YYYYMMDDTHHMMSSZ', withHeaders(inHeader, { 'x-amz-date': '2030-01-02T03:04:05Z' })],
    ['YYYYMMDDTHHMMSSZ', withHeaders(inHeader, { 'x-amz-date': undefined, date: 'Invalid Date' })],
    ['not the date of the request', replacing(inHeader, '/20300102/', '/20300101/')],
    ['KEY/YYYYMMDD', replacing(inHeader, 'aws4_request', 'aws5_request')],
    ['64 hex digits', replacing(inHeader, SIGNATURE, SIGNATURE.slice(2))],
    ['Signature is given more than once', replacing(inHeader, ',Signature', ',Signature=0,Signature')],
    ['takes only', replacing(inHeader, ',Signature', ',Other=0,Signature')],
    ['sorted', replacing(inHeader, 'host;x-amz-date', 'x-amz-date;host')],
    ['lower case', replacing(inHeader, '=host', '=Host')],
    ['range is not in the request', replacing(inHeader, 'host;', 'host;range;')],
    ['X-Amz-Expires is missing', replacing(inQuery, '&X-Amz-Expires=60', '')],
    ['X-Amz-Expires is given more than once', replacing(inQuery, 'Expires=60', 'Expires=60&X-Amz-Expires=600')],
    ...['0', '-1', '604801', '1e3'].map((n) => ['from 1 to 604800', replacing(inQuery, 'Expires=60', `Expires=${n}`)]),
    [
      'differs between',
      repeating({ ...inQuery, url: `${inQuery.url}&X-Amz-Security-Token=a` }, 'x-amz-security-token', 'b'),
    ],
    ...['/%zz', '/a?b=%ff', '/\ud800'].map((url) => ['percent-encoded', { ...inHeader, url }]),
    ...['a', '*', '/a#b'].map((url) => ['a path and a query', { ...inHeader, url }]),
    ['not an HTTP method', { ...inHeader, method: 'GET\n/other' }],
  ])('refuses with "%s" (%#)', (cause, request) => {
    expect(() => parseSignedRequest(request)).toThrow(cause);
    expect(outcome(request, options)).toBe('SIGNATURE_MALFORMED');
  });

  it('refuses damaged requests with a code, and never with another error', () => {
    const noise = fc.oneof(fc.string({ unit: 'binary', maxLength: 3 }), fc.constantFrom(...'%/&=;,?\n', '\ud800'));
    const damage = fc.tuple(fc.constantFrom(inHeader, inQuery), fc.nat(), fc.nat(), fc.nat(3), noise);
    fc.assert(
      fc.property(damage, ([request, which, where, cut, text]) => {
        const parts = [request.url, ...request.headers];
        const part = parts[which % parts.length];
        const at = where % part.length;
        const [url, ...headers] = parts.with(which % parts.length, part.slice(0, at) + text + part.slice(at + cut));
        expect(hasSignature({ url, headers })).toBeTypeOf('boolean');
        expect(outcome({ ...request, url, headers }, options)).toMatch(/^[A-Z_]+$/);
      }),
      { seed: 4, numRuns: 1000 },
    );
  });
});
