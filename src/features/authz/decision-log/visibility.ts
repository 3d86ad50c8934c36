import type { LoggedDecision } from '../../../api/decisions.js';
import type { Visibility, Visible } from '../../../core/callers/visibility.js';
import { PERMISSION_OF } from '../../../policy/decide/data-access.js';
import { canonicalResource } from '../../../policy/documents/names.js';
import { resourceOfVolumeNamed } from '../../../policy/model/resources.js';

const ACTION = 'authz:ListDecisions';

/** A decision is about an identity and a resource. It shows if a scope has either, and nothing excludes the other. */
export function visibleDecisions(
  visibility: Visibility,
): Visible<Pick<LoggedDecision, 'subject' | 'action' | 'resource'>> {
  const allowed = visibility.allowed(ACTION);
  if (!allowed) return undefined;
  const within = visibility.within(ACTION);
  return ({ subject, action, resource }) => {
    const asked = PERMISSION_OF.has(action)
      ? resourceOfVolumeNamed(visibility.entities, resource)
      : canonicalResource(resource);
    const sides = [asked, `identity:${subject}`];
    return sides.some(allowed) && sides.every(within);
  };
}
