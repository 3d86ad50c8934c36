import { hash } from 'node:crypto';
import { type CertificateInfo, isIssuedBy } from '../../../ca/index.js';
import { backdated } from '../../../ca/issue.js';

/** Of the certificate's life, either way. */
const JITTER = 0.05;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 300_000;
const ASK_AGAIN_MS = 12 * 3_600_000;

/** Two thirds into its life. The jitter comes from the serial, so a fleet spreads out and a restart draws no new lot. */
export function renewalTime({
  serial,
  notBefore,
  notAfter,
}: Pick<CertificateInfo, 'serial' | 'notBefore' | 'notAfter'>) {
  const issuedAt = Math.min(notBefore - backdated(0), notAfter);
  const lot = hash('sha256', serial, 'buffer').readUInt32BE() / 2 ** 32;
  return issuedAt + (notAfter - issuedAt) * (2 / 3 + (2 * lot - 1) * JITTER);
}

/** Doubles with each failure, but leaves room for several more tries before the certificate ends. */
export function retryDelay(failures: number, msLeft: number, lot = Math.random()): number {
  const ceiling = msLeft > 0 ? Math.min(Math.max(msLeft / 10, FIRST_RETRY_MS), LONGEST_RETRY_MS) : LONGEST_RETRY_MS;
  return Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), ceiling) * (0.5 + lot / 2);
}

/**
 * Why a change among the CAs calls for a new certificate, if it does. The bundle lists them oldest first, but does not
 * say whether the newest issues yet. So the agent asks when it appears, and then now and again until it does.
 */
export function changeOfCa(leaf: CertificateInfo, cas: readonly CertificateInfo[], now: number): string | undefined {
  if (!cas.some((ca) => isIssuedBy(leaf, ca))) return 'its issuer has left the trust bundle';
  const newest = cas.findLast((ca) => !cas.some((below) => isIssuedBy(below, ca)));
  if (!newest || isIssuedBy(leaf, newest)) return undefined;
  const ask = leaf.notBefore <= newest.notBefore || now - leaf.notBefore > ASK_AGAIN_MS;
  return ask ? 'there is a newer CA' : undefined;
}
