export const EVENT_TYPES = [
  'identity.pending',
  'identity.approved',
  'identity.rejected',
  'identity.suspended',
  'identity.resumed',
  'identity.revoked',
  'identity.credentials_reset',
  'access_request.pending',
  'access_request.partly_approved',
  'access_request.approved',
  'access_request.rejected',
  'access_request.cancelled',
  'certificate.revoked',
  'certificate.expiring',
  'authority.revoked',
  'authority.expiring',
  'source.sync_failed',
  'warning.raised',
] as const;

/** A test goes to the one webhook that it is sent for, so nothing subscribes to it. */
export type EventType = (typeof EVENT_TYPES)[number] | 'webhook.test';

/** What a webhook can subscribe to: one type, all of a family such as `identity.*`, or all. */
export const EVENT_PATTERNS = [...new Set(EVENT_TYPES.flatMap(patternsFor))];

export function patternsFor(type: string): string[] {
  return ['*', `${type.split('.')[0]}.*`, type];
}

export const WEBHOOK_FORMATS = ['json', 'slack'] as const;
