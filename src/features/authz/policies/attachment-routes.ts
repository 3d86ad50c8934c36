import { policyEndpoints as api } from '../../../api/policies.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { pageInMemory } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { type Call, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { policyResource } from '../../../policy/model/resources.js';
import { groupNamed } from '../../registry/groups/groups.js';
import { identityNamed } from '../../registry/identities/lookup.js';
import { attachPolicy, detachPolicy, showAttachment, visibleHolders } from './attachments.js';
import { policyNamed } from './policies.js';
import { onPolicy } from './policy-routes.js';

const resource = (entities: Entities, { body }: { body: { policyName: string } }) =>
  policyResource(entities, body.policyName);

export function attachmentRoutes({ replica, write }: Core): Route[] {
  const onGroup = (operation: typeof attachPolicy) => ({
    resource,
    answer: ({ actor, body }: Call<(typeof api)['attachGroupPolicy' | 'detachGroupPolicy']>) =>
      write(actor, (unit) => {
        const policy = policyNamed(unit.entities, body.policyName);
        const group = groupNamed(unit.entities, body.groupName);
        operation(unit, policy, group);
        return { groupName: group.name, policyName: policy.name };
      }),
  });
  const onUser = (operation: typeof attachPolicy) => ({
    resource,
    answer: ({ actor, body }: Call<(typeof api)['attachUserPolicy' | 'detachUserPolicy']>) =>
      write(actor, (unit) => {
        const policy = policyNamed(unit.entities, body.policyName);
        const identity = identityNamed(unit.entities, body.username);
        operation(unit, policy, identity);
        return { username: identity.name, policyName: policy.name };
      }),
  });

  return [
    route(api.attachGroupPolicy, onGroup(attachPolicy)),
    route(api.detachGroupPolicy, onGroup(detachPolicy)),
    route(api.attachUserPolicy, onUser(attachPolicy)),
    route(api.detachUserPolicy, onUser(detachPolicy)),
    route(api.listPolicyAttachments, {
      resource: onPolicy,
      answer({ caller, params, query, now }) {
        const { entities } = replica;
        const policy = policyNamed(entities, params.name);
        const attachments = visibleHolders(new Visibility(entities, caller, now), 'iam:GetPolicy', policy).map(
          showAttachment,
        );
        return pageInMemory(
          attachments,
          query,
          ({ type, name }) => `${type}:${name}`,
          (attachment) => attachment,
        );
      },
    }),
  ];
}
