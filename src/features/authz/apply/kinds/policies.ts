import { isDeepStrictEqual } from 'node:util';
import { allOf } from '../../../../core/callers/visibility.js';
import type { Entities } from '../../../../policy/model/entities.js';
import { foldName } from '../../../../policy/model/names.js';
import { policyResource } from '../../../../policy/model/resources.js';
import { attachPolicy, detachPolicy, type Holder } from '../../policies/attachments.js';
import { deletePolicy, policyNamed, savePolicy } from '../../policies/policies.js';
import { type Call, type Kind, sees, unreadable } from '../kind.js';
import { byName, listed } from '../listing.js';

const on = (name: string, action: Call['action'], run: Call['run']): Call => ({
  action,
  resource: (entities) => policyResource(entities, name),
  run,
});

export const policies: Kind<'policies'> = {
  section: 'policies',
  type: 'policy',
  *plan({ config, entities, visibility }) {
    const visible = visibility.allowed('iam:GetPolicy');
    for (const { name, checked } of config.policies) {
      const policy = entities.policyNamed(name);
      const save = on(name, 'iam:PutPolicy', (unit) => savePolicy(unit, name, checked, {}));
      if (policy && !sees(visible, policyResource(entities, name))) {
        yield unreadable(name, save, 'iam:GetPolicy');
        continue;
      }
      const isSame = policy !== undefined && isDeepStrictEqual(policy.document, checked.document);
      yield {
        name,
        isNew: !policy,
        calls: isSame ? [] : [save],
        details: policy && [`document: version ${policy.version} -> ${policy.version + 1}`],
        warnings: isSame ? [] : checked.warnings.map(({ path, message }) => `${path}: ${message}`),
        idIn: policy?.builtIn ? undefined : (after) => after.policyNamed(name)?.id,
      };
    }
  },
  removal(entities, id, visibility) {
    const policy = entities.policies.get(id);
    if (!policy || !sees(visibility.allowed('iam:GetPolicy'), `policy:${policy.name}`)) return undefined;
    return { name: policy.name, call: on(policy.name, 'iam:DeletePolicy', (unit) => deletePolicy(unit, policy, {})) };
  },
  export(visibility) {
    const visible = allOf(visibility.listed('iam:ListPolicies'), visibility.allowed('iam:GetPolicy'));
    return listed(
      visibility.entities.policies.values(),
      ({ name, document, builtIn }) => !builtIn && sees(visible, `policy:${name}`) && { name, document },
      byName,
    );
  },
};

/** What leaves a group or an identity with exactly the policies `wanted`. It attaches first, so no Deny has a gap. */
export function planAttachments(
  entities: Entities,
  current: Holder | undefined,
  wanted: readonly string[] | undefined,
  holderIn: (entities: Entities) => Holder,
): { calls: Call[]; details: string[] } {
  const [calls, details]: [Call[], string[]] = [[], []];
  if (!wanted) return { calls, details };
  const attached = entities.policyNames(current?.policyIds ?? []);
  const known = new Set(attached.map(foldName));
  const running =
    (operation: typeof attachPolicy, name: string): Call['run'] =>
    (unit) =>
      operation(unit, policyNamed(unit.entities, name), holderIn(unit.entities));
  for (const [index, name] of wanted.entries()) {
    if (known.has(foldName(name))) continue;
    known.add(foldName(name));
    calls.push({ ...on(name, 'iam:AttachPolicy', running(attachPolicy, name)), field: `.policies[${index}]` });
    details.push(`attach ${name}`);
  }
  const kept = new Set(wanted.map(foldName));
  for (const name of attached.filter((one) => !kept.has(foldName(one)))) {
    calls.push({ ...on(name, 'iam:DetachPolicy', running(detachPolicy, name)), field: '.policies' });
    details.push(`detach ${name}`);
  }
  return { calls, details };
}
