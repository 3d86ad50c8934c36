/** RFC 5280 5.3.1. Code 7 is unused. */
export const REVOCATION_REASONS = {
  unspecified: 0,
  keyCompromise: 1,
  cACompromise: 2,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  certificateHold: 6,
  removeFromCRL: 8,
  privilegeWithdrawn: 9,
  aACompromise: 10,
} as const;

export type RevocationReason = keyof typeof REVOCATION_REASONS;

const REASON_NAMES = Object.keys(REVOCATION_REASONS) as RevocationReason[];

export const reasonOfCode = (code: number): RevocationReason | undefined =>
  REASON_NAMES.find((name) => REVOCATION_REASONS[name] === code);

/** The code to publish, or undefined for `unspecified`, which RFC 5280 5.3.1 says to leave out. */
export function publishedCode(reason: RevocationReason): number | undefined {
  // OpenSSL reads removeFromCRL, which belongs in delta CRLs, as "not revoked".
  if (reason === 'removeFromCRL' || !Object.hasOwn(REVOCATION_REASONS, reason)) {
    throw new Error('a revoked certificate has a reason that cannot be published');
  }
  return REVOCATION_REASONS[reason] || undefined;
}
