// Choices and defaults of the API that the command's help names. They stand apart so that it can start without zod.

/** Why an identity has no valid client certificate: its latest expired or was revoked, or it never had one. */
export const CERTIFICATE_GAPS = ['expired', 'revoked', 'none'] as const;

/** RFC 5280 section 5.3.1, less certificateHold and removeFromCRL, which belong to suspension. */
export const REVOCATION_CHOICES = [
  'unspecified',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'privilegeWithdrawn',
  'aACompromise',
] as const;

export type RevocationChoice = (typeof REVOCATION_CHOICES)[number];

export const CERTIFICATE_STATUSES = ['valid', 'suspended', 'revoked', 'expired'] as const;

/** An ACME binding stands for the account that it opened too. A sponsorship is an enrolment that a person asked for. */
export const CREDENTIAL_KINDS = [
  'certificate',
  'password',
  'secondFactor',
  'login',
  'accessKey',
  'stsSession',
  'acmeBinding',
  'enrollmentToken',
  'sponsorship',
] as const;

export const ACCESS_REQUEST_STATES = ['PENDING', 'APPROVED', 'REJECTED', 'CANCELLED', 'EXPIRED'] as const;

export const DEFAULT_UNUSED_DAYS = 90;
export const OFFLINE_CRL_DAYS = 180;
