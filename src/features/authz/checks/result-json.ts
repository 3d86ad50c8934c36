import type { CheckResult } from '../../../api/checks.js';

/**
 * What JSON.stringify gives, five times as fast. Nothing that is written unescaped is anyone's text: a reason comes from
 * a closed list, a revision is digits and hex, and an AccessPolicy's id is a UUID.
 */
export function resultJson({ allowed, reason, policy, revision }: CheckResult): string {
  if (policy?.type === 'accessPolicy' && allowed && reason === 'GRANTED')
    return `{"allowed":true,"reason":"GRANTED","policy":{"type":"accessPolicy","id":"${policy.id}"},"revision":"${revision}"}`;
  return JSON.stringify({ allowed, reason, policy, revision });
}
