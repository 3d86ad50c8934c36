import { evaluate, factsOf } from '../../../src/policy/decide/evaluator.js';
import { combineRestrictions } from '../../../src/policy/decide/table-combine.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import { DocumentError } from '../../../src/policy/documents/error.js';
import { canonicalAction, canonicalResource } from '../../../src/policy/documents/names.js';
import { Entities } from '../../../src/policy/model/entities.js';

export const NOW = Date.parse('2030-06-15T12:00:00Z');

export const allow = (more) => ({ Effect: 'Allow', Action: '*', Resource: '*', ...more });
export const deny = (more) => allow({ Effect: 'Deny', ...more });
export const mask = (MaskedColumns, more) => allow({ Effect: 'Mask', MaskedColumns, ...more });

const asDocument = (document) => (Array.isArray(document) ? { Statement: document } : document);

/** Asks the evaluator about an identity with one document attached. A list stands for a document of those statements. */
function ask(document, request = {}) {
  const { action = 'SELECT', resource = 'shop.public.orders', context = {}, groups = [], ...profile } = request;
  compileDocument(asDocument(document));
  const entities = new Entities();
  entities.policies.put({ id: 'p', name: 'p', document: asDocument(document) });
  for (const name of groups) entities.groups.put({ id: name, name, policyIds: [] });
  const identity = {
    ...{ id: 'id-1', name: 'ana', kind: 'user', source: 'local', role: 'member', attributes: {} },
    ...{ groupIds: groups, policyIds: ['p'], ...profile },
  };
  const asked = {
    identity,
    action: canonicalAction(action),
    resource: () => canonicalResource(resource),
    context,
    now: NOW,
  };
  return { verdict: evaluate(entities, asked, undefined), facts: factsOf(entities, asked) };
}

/** `allow`, `deny`, `none` or `error`. */
export function decide(document, request) {
  return ask(document, request).verdict.effect;
}

/** Whether a condition holds, or `error`. */
export function holds(Condition, request) {
  const effect = decide([allow({ Condition })], request);
  return effect === 'error' ? effect : effect === 'allow';
}

/** What may be seen of the table, or the effect if that is not `allow`. */
export function seen(document, request) {
  const { verdict, facts } = ask(document, request);
  return verdict.effect === 'allow' ? combineRestrictions(verdict.applying, facts) : verdict.effect;
}

/** The message, which starts with the path, of a refused document. */
export function faultIn(document) {
  try {
    compileDocument(asDocument(document));
  } catch (error) {
    if (error instanceof DocumentError && error.message.startsWith(error.path)) return error.message;
    throw error;
  }
  return 'accepted';
}
