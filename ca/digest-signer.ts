import { subtle } from 'node:crypto';
import { open } from './der-read.js';
import { bitString, integer, oid, sequence, TAG } from './der-write.js';
import { CaError } from './errors.js';
import { OID_DER } from './oids.js';
import { readPublicKey } from './public-key.js';
import type { Signer } from './signer.js';

// For keys that are kept by something which deals in digests, bare points and bare signatures, as PKCS#11 does.

const CURVES = {
  p256: { id: '1.2.840.10045.3.1.7', hash: 'SHA-256', pointBytes: 65 },
  p384: { id: '1.3.132.0.34', hash: 'SHA-384', pointBytes: 97 },
};

/** The curves that a CA of certgate's own may be on. */
export type CaCurve = keyof typeof CURVES;

export const curveParameters = (curve: CaCurve): Buffer => oid(CURVES[curve].id);

/** PKCS#11 wants the point inside an OCTET STRING, and some tokens give it bare. */
export function spkiOfPoint(curve: CaCurve, point: Buffer): Buffer {
  const bare = point.length === CURVES[curve].pointBytes ? point : open(point, TAG.octetString).content;
  return sequence(sequence(OID_DER.ecPublicKey, curveParameters(curve)), bitString(bare));
}

/** `signDigest` gives r and s, of equal length, one after the other. */
export function digestSigner(spki: Buffer, signDigest: (digest: Buffer) => Promise<Buffer>): Signer {
  const key = readPublicKey(spki);
  const curve = Object.entries(CURVES).find(([type]) => key.family === 'ec' && key.type === type)?.[1];
  if (!curve) throw new CaError('KEY_MALFORMED', 'the key is neither on P-256 nor on P-384');
  return {
    spki,
    async sign(data) {
      const pair = await signDigest(Buffer.from(await subtle.digest(curve.hash, data)));
      const halves = [pair.subarray(0, pair.length / 2), pair.subarray(pair.length / 2)];
      return sequence(...halves.map((half) => integer(BigInt(`0x0${half.toString('hex')}`))));
    },
  };
}
