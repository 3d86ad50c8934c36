import { createPublicKey, type KeyObject } from 'node:crypto';
import { flattenedVerify } from 'jose';
import { z } from 'zod';
import { refusing } from '../../../../ca/errors.js';
import { CaError, sha256Hex } from '../../../../ca/index.js';
import { readPublicKey } from '../../../../ca/public-key.js';
import { JsonError, parseJson } from '../../../api/json.js';
import { invalid } from '../../../core/errors/refusal.js';
import { parseWith } from '../../../core/plugin/input.js';

export const SIGNATURE_ALGORITHMS = ['ES256', 'ES384', 'ES512', 'EdDSA', 'RS256', 'RS384', 'RS512', 'PS256'];
const MAC_ALGORITHMS = ['HS256', 'HS384', 'HS512'];

export const base64url = z.string().regex(/^[\w-]*$/, 'must be base64url, without padding');

// RFC 8555 section 6.2: flattened, with no unprotected header, and the payload neither detached nor unencoded.
const flattened = z.strictObject({ protected: base64url, payload: base64url, signature: base64url });
const absent = z.never({ error: 'must not be used' }).optional();
const protectedHeader = z.object({
  alg: z.string(),
  url: z.string(),
  nonce: base64url.optional(),
  kid: z.string().optional(),
  jwk: z.unknown().optional(),
  b64: absent,
  crit: absent,
});

/** Well-formed, and not verified yet. */
export interface Jws {
  readonly parts: z.output<typeof flattened>;
  readonly header: z.output<typeof protectedHeader>;
}

export interface AccountKey {
  readonly spki: Buffer;
  readonly fingerprint: string;
}

function decodeJson(encoded: string, what: string): unknown {
  try {
    return parseJson(Buffer.from(encoded, 'base64url').toString());
  } catch (error) {
    throw error instanceof JsonError ? invalid('INVALID_JSON', `${what}: ${error.message}`) : error;
  }
}

export function readJws(value: unknown, what: string): Jws {
  const parts = parseWith(flattened, value, what);
  const where = `the protected header of ${what}`;
  return { parts, header: parseWith(protectedHeader, decodeJson(parts.protected, where), where) };
}

/** A JWS inside a request: for the same URL, and without a nonce (RFC 8555 sections 7.3.4 and 7.3.5). */
export function readInnerJws(value: unknown, outer: Jws, what: string): Jws {
  const inner = readJws(value, what);
  if (inner.header.url !== outer.header.url) throw invalid('INVALID_REQUEST', `${what}: its url is not the request's`);
  if (inner.header.nonce !== undefined) throw invalid('INVALID_REQUEST', `${what}: must not have a nonce`);
  return inner;
}

/** Undefined for the empty payload of a POST-as-GET. */
export function payloadOf({ parts }: Jws): unknown {
  return parts.payload === '' ? undefined : decodeJson(parts.payload, 'payload');
}

const publicJwk = z.looseObject({ kty: z.string(), d: z.never().optional() });

function spkiOfJwk(jwk: unknown): Buffer {
  try {
    return createPublicKey({ key: publicJwk.parse(jwk), format: 'jwk' }).export({ format: 'der', type: 'spki' });
  } catch {
    throw invalid('BAD_PUBLIC_KEY', 'the JWK is not a public key');
  }
}

/** An account's key passes the same rules as a certificate's. */
export function readJwk(jwk: unknown): AccountKey {
  const spki = spkiOfJwk(jwk);
  try {
    const key = refusing('KEY_MALFORMED', 'the JWK', () => readPublicKey(spki));
    if (key.family === 'refused') throw invalid('BAD_PUBLIC_KEY', key.why);
  } catch (error) {
    throw error instanceof CaError ? invalid('BAD_PUBLIC_KEY', error.message) : error;
  }
  return { spki, fingerprint: sha256Hex(spki) };
}

const verifies = ({ parts }: Jws, key: KeyObject | Buffer, algorithms: string[]) =>
  flattenedVerify(parts, key, { algorithms }).then(
    () => true,
    () => false,
  );

export function requireKnownAlgorithm({ header }: Jws): void {
  if (SIGNATURE_ALGORITHMS.includes(header.alg)) return;
  throw invalid('BAD_ALGORITHM', `alg: must be one of ${SIGNATURE_ALGORITHMS.join(', ')}`);
}

export async function verifySignature(jws: Jws, { spki }: AccountKey): Promise<void> {
  if (await verifies(jws, createPublicKey({ key: spki, format: 'der', type: 'spki' }), SIGNATURE_ALGORITHMS)) return;
  throw invalid('BAD_SIGNATURE', `the ${jws.header.alg} signature was not made by the key that the JWS names`);
}

/** The key in the JWS's own header, once that is seen to have signed it. */
export async function signingKeyOf(jws: Jws): Promise<AccountKey> {
  const { jwk, kid } = jws.header;
  if (jwk === undefined || kid !== undefined) throw invalid('INVALID_REQUEST', 'this JWS must have a jwk, and no kid');
  requireKnownAlgorithm(jws);
  const key = readJwk(jwk);
  await verifySignature(jws, key);
  return key;
}

export const macVerifies = (jws: Jws, secret: Buffer): Promise<boolean> => verifies(jws, secret, MAC_ALGORITHMS);
