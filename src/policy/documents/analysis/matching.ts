import { ANY_TEXT } from '../glob.js';
import { type ResourcePattern, resourceTest } from '../resources.js';
import type { Facts } from '../statement.js';
import { isVariable } from '../variables.js';

/** For asking about patterns without variables, which read none. */
export const NO_FACTS: Facts = {
  identity: { id: '', name: '', kind: '', source: '', role: '', groups: [], attributes: {} },
  now: 0,
  context: {},
};

/** Whether the pattern matches a resource for some values of its variables. */
export function widestMatcher(pattern: ResourcePattern): (resource: string) => boolean {
  const template = pattern.template.map((piece) => (isVariable(piece) ? ANY_TEXT : piece));
  const covers = resourceTest([{ ...pattern, template }], { negated: false, grants: false, takesAway: false });
  return (resource) => covers(resource, NO_FACTS);
}
