import { allOf, judgedBy, type Visibility, type Visible } from '../../../core/callers/visibility.js';
import type { GrantRecord } from '../../../policy/model/records.js';
import { grantSubjectResource, grantTargetResource } from '../../../policy/model/resources.js';

/** A list shows the grants on what the caller may list them for, less those of a subject that a rule singles out. */
export function visibleGrants(visibility: Visibility): Visible<GrantRecord> {
  const { entities } = visibility;
  return allOf<GrantRecord>(
    judgedBy(visibility.listed('iam:ListAccessPolicies'), (grant) => grantTargetResource(entities, grant)),
    judgedBy(visibility.unbarred('iam:ListAccessPolicies', 'iam:GetAccessPolicy'), (grant) =>
      grantSubjectResource(entities, grant),
    ),
  );
}
