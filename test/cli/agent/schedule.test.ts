import { expect, it } from 'vitest';
import {
  createIntermediate,
  createRoot,
  generateKey,
  issueLeaf,
  keySigner,
  parseCertificate,
  spkiOf,
} from '../../../ca/index.js';
import { changeOfCa, renewalTime, retryDelay } from '../../../src/cli/agent/schedule.js';

it('spreads a fleet around two thirds of the life, not counting the backdating', () => {
  const dates = { notBefore: -60_000, notAfter: 1000 };
  const times = Array.from({ length: 500 }, (_, serial) => renewalTime({ serial: serial.toString(16), ...dates }));
  expect(Math.min(...times)).toBeCloseTo(617, -1);
  expect(Math.max(...times)).toBeCloseTo(717, -1);
});

it('doubles the pause up to five minutes, and keeps it short when the end is near', () => {
  expect([1, 2, 3, 4, 2000].map((failures) => retryDelay(failures, Infinity, 1))).toEqual([
    1000, 2000, 4000, 8000, 300_000,
  ]);
  expect(retryDelay(4, Infinity, 0)).toBe(4000);
  expect(retryDelay(20, 60_000, 1)).toBe(6000);
});

it('notices when the issuer has gone, and when a newer CA has come', async () => {
  const now = Date.now();
  const [dates, signer] = [{ now, notAfter: now + 86_400_000 }, keySigner(generateKey())];
  const urls = { crlUrl: 'http://localhost/crl', ocspUrl: 'http://localhost/ocsp' };
  const root = await createRoot({ commonName: 'root', signer, ...dates });
  const under = async (commonName, key = generateKey()) => ({
    signer: keySigner(key),
    certificate: await createIntermediate(
      { certificate: root, signer },
      { commonName, spki: spkiOf(key), ...urls, ...dates },
    ),
  });
  const [old, next] = [await under('old'), await under('next')];
  const leafAt = async (at) => {
    const request = { spki: spkiOf(generateKey()), commonName: 'n', usage: 'client', now: at, ttlMs: 60_000, ...urls };
    return parseCertificate((await issueLeaf(old, request)).der);
  };
  const [earlier, later] = [await leafAt(now - 5000), await leafAt(now + 5000)];
  const both = [root, old.certificate, next.certificate];
  expect(changeOfCa(earlier, [old.certificate, root], now)).toBeUndefined();
  expect(changeOfCa(earlier, [root, next.certificate], now)).toBe('its issuer has left the trust bundle');
  expect(changeOfCa(earlier, both, now)).toBe('there is a newer CA');
  // It was issued while the newer CA was still pending.
  expect(changeOfCa(later, both, now + 11 * 3_600_000)).toBeUndefined();
  expect(changeOfCa(later, both, now + 13 * 3_600_000)).toBe('there is a newer CA');
});
