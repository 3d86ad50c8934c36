import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { hasSignature, parseSignedRequest } from '../../../src/api/sigv4/index.js';
import { vectorsDir } from '../../support/vectors.js';
import { outcome, replacing, withHeaders } from './outcome.js';

const vectors = vectorsDir();
const read = (...path) => readFileSync(join(vectors, 'sigv4', ...path), 'utf8');
const cases = vectors
  ? readdirSync(join(vectors, 'sigv4'), { withFileTypes: true }).flatMap((entry) =>
      entry.isDirectory() ? [entry.name] : [],
    )
  : [];

function readRequest(text) {
  const [head, body = ''] = text.split('\n\n');
  const [start, ...lines] = head.trimEnd().split(/\n(?! )/);
  const [, method, url] = /^(\S+) (.*) HTTP\/1\.1$/.exec(start);
  return { method, url, body, headers: lines.flatMap((line) => /^([^:]+):(.*)$/s.exec(line).slice(1)) };
}

function load(name, form) {
  const context = JSON.parse(read(name, 'context.json'));
  const options = {
    secret: context.credentials.secret_access_key,
    now: Date.parse(context.timestamp),
    service: context.service,
    normalizePath: context.normalize,
    allowUnsignedSessionToken: context.omit_session_token,
  };
  return { context, options, request: readRequest(read(name, `${form}-signed-request.txt`)) };
}

function alterations(request, context) {
  const { signedHeaders, signature, form } = parseSignedRequest(request);
  const altered = {
    method: { ...request, method: 'DELETE' },
    path: { ...request, url: request.url.replace(/\?|$/, '/other$&') },
    'added parameter': { ...request, url: `${request.url}${request.url.includes('?') ? '&' : '?'}other=1` },
    body: { ...request, body: `${request.body}x` },
    time: replacing(request, 'T123600Z', 'T123601Z'),
    region: replacing(request, 'us-east-1', 'us-east-2'),
    signature: replacing(request, signature, signature.slice(0, -1) + (signature.endsWith('0') ? '1' : '0')),
  };
  for (const name of signedHeaders.filter((each) => !['x-amz-date', 'x-amz-content-sha256'].includes(each))) {
    altered[`header ${name}`] = withHeaders(request, { [name]: 'other' });
  }
  for (const parameter of request.url.split('?')[1]?.split('&') ?? []) {
    if (!parameter.startsWith('X-Amz-')) altered[parameter] = replacing(request, parameter, `${parameter}x`);
  }
  if (form === 'query') {
    altered.expiry = replacing(request, 'X-Amz-Expires=3600', 'X-Amz-Expires=3601');
    if (context.credentials.token && !context.omit_session_token) altered.token = replacing(request, 'Token=', '$&x');
  }
  return altered;
}

describe.skipIf(!vectors)("AWS's Signature V4 test suite", () => {
  it('has 38 cases', () => expect(cases).toHaveLength(38));

  describe.each(['header', 'query'])('signed in the %s', (form) => {
    it.each(cases)('%s verifies, and fails once a signed part is altered', (name) => {
      const { request, options, context } = load(name, form);
      expect(hasSignature(request)).toBe(true);
      expect(hasSignature(readRequest(read(name, 'request.txt')))).toBe(false);
      expect(parseSignedRequest(request)).toMatchObject({
        form,
        accessKeyId: context.credentials.access_key_id,
        sessionToken: context.credentials.token,
        scope: { date: '20150830', region: context.region, service: context.service },
        signedAt: options.now,
      });
      expect(outcome(request, options)).toBe('verified');

      expect(outcome(request, { ...options, secret: `${options.secret}x` })).toBe('SIGNATURE_MISMATCH');
      for (const [part, altered] of Object.entries(alterations(request, context))) {
        const declaresHash = part === 'body' && form === 'header' && context.sign_body;
        expect(outcome(altered, options), part).toBe(declaresHash ? 'PAYLOAD_MISMATCH' : 'SIGNATURE_MISMATCH');
      }
    });
  });

  it.each([
    ['header', 'HEADER_UNSIGNED'],
    ['query', 'SIGNATURE_MISMATCH'],
  ])('refuses by default a session token added to the %s after signing', (form, code) => {
    const { request, options } = load('post-sts-header-after', form);
    expect(outcome(request, { ...options, allowUnsignedSessionToken: undefined })).toBe(code);
  });
});
