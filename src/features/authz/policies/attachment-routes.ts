import { policyEndpoints as api } from '../../../api/policies.js';
import type { Actor } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { pageInMemory } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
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
  type Operation = typeof attachPolicy;
  const onGroup = (actor: Actor, operation: Operation, names: { groupName: string; policyName: string }) =>
    write(actor, (unit) => {
      const policy = policyNamed(unit.entities, names.policyName);
      const group = groupNamed(unit.entities, names.groupName);
      operation(unit, policy, group);
      return { groupName: group.name, policyName: policy.name };
    });
  const onUser = (actor: Actor, operation: Operation, names: { username: string; policyName: string }) =>
    write(actor, (unit) => {
      const policy = policyNamed(unit.entities, names.policyName);
      const identity = identityNamed(unit.entities, names.username);
      operation(unit, policy, identity);
      return { username: identity.name, policyName: policy.name };
    });

  return [
    route(api.attachGroupPolicy, { resource, answer: ({ actor, body }) => onGroup(actor, attachPolicy, body) }),
    route(api.detachGroupPolicy, { resource, answer: ({ actor, body }) => onGroup(actor, detachPolicy, body) }),
    route(api.attachUserPolicy, { resource, answer: ({ actor, body }) => onUser(actor, attachPolicy, body) }),
    route(api.detachUserPolicy, { resource, answer: ({ actor, body }) => onUser(actor, detachPolicy, body) }),
    route(api.addGroupPolicy, {
      resource,
      answer: ({ actor, params, body }) => onGroup(actor, attachPolicy, { ...params, ...body }),
    }),
    route(api.addUserPolicy, {
      resource,
      answer: ({ actor, params, body }) => onUser(actor, attachPolicy, { ...params, ...body }),
    }),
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
