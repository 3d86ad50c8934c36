/** The result codes of RFC 4511 appendix A that need telling apart or explaining. */
export const RESULT = {
  success: 0,
  operationsError: 1,
  timeLimitExceeded: 3,
  sizeLimitExceeded: 4,
  strongerAuthRequired: 8,
  referral: 10,
  adminLimitExceeded: 11,
  confidentialityRequired: 13,
  constraintViolation: 19,
  noSuchObject: 32,
  invalidDNSyntax: 34,
  inappropriateAuthentication: 48,
  invalidCredentials: 49,
  insufficientAccessRights: 50,
  busy: 51,
  unavailable: 52,
  unwillingToPerform: 53,
} as const;

export interface Result {
  readonly status: number;
  readonly errorMessage: string;
}

export function describeResult({ status, errorMessage }: Result): string {
  const name = Object.entries(RESULT).find(([, code]) => code === status)?.[0] ?? 'result';
  return `${name} (${status})${errorMessage ? `: ${errorMessage}` : ''}`;
}
