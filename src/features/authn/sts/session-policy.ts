import type { SessionRequest } from '../../../api/sts.js';
import { invalid } from '../../../core/errors/refusal.js';
import { checkDocument } from '../../authz/policies/validate.js';

/** Far below a document's limits: any member writes these, and every node holds and evaluates them. */
export const SESSION_POLICY_LIMITS = { text: 16_384, packed: 4096, statements: 32 };

const tooLarge = (what: string) => invalid('POLICY_TOO_LARGE', `policy: a session policy has at most ${what}`);

/** The policy as it is stored, or null if there is none. Slow, so call it before the write. */
export async function packSessionPolicy(given: SessionRequest['policy']): Promise<string | null> {
  if (given === undefined) return null;
  const text = typeof given === 'string' ? given : JSON.stringify(given);
  if (text.length > SESSION_POLICY_LIMITS.text) throw tooLarge(`${SESSION_POLICY_LIMITS.packed} characters`);
  const { document, statements } = await checkDocument(given);
  const packed = JSON.stringify(document);
  if (packed.length > SESSION_POLICY_LIMITS.packed) throw tooLarge(`${SESSION_POLICY_LIMITS.packed} characters`);
  if (statements.length > SESSION_POLICY_LIMITS.statements)
    throw tooLarge(`${SESSION_POLICY_LIMITS.statements} statements`);
  return packed;
}
