import { z } from 'zod';
import { PERMISSIONS } from '../policy/model/records.js';
import { accessPolicyEndpoints } from './access-policies.js';
import { endpoint } from './endpoint.js';
import { name, reference } from './fields.js';
import { groupEndpoints } from './groups.js';
import { identityEndpoints, identityKind } from './identities.js';
import { documentInput } from './policies.js';
import { roleEndpoints } from './roles.js';
import { volumeEndpoints } from './volumes.js';

/** Each name in a group's `members` counts as one. */
export const MAX_CONFIG_OBJECTS = 200_000;
export const MAX_CONFIG_BYTES = 32 * 1024 * 1024;

const policies = z.array(reference).optional().describe('All the policy documents that are attached to it');

/** One item of each section of a configuration. Its fields are those of the route that creates such an object. */
export const configItems = {
  roles: roleEndpoints.createRole.body,
  policies: z.strictObject({ name, document: documentInput }),
  volumeGroups: volumeEndpoints.createVolumeGroup.body,
  volumes: volumeEndpoints.createVolume.body,
  identities: identityEndpoints.createIdentity.body.extend({
    kind: identityKind.optional().describe('machine, for a new identity without it'),
    source: reference.optional().describe('For a person whom this source provides. A file never creates such a one.'),
    policies,
  }),
  groups: groupEndpoints.createGroup.body.extend({
    members: z.array(reference).optional().describe('All of its members, besides those that a source adds'),
    policies,
  }),
  memberships: z.strictObject({ group: reference, identity: reference }).describe('Leaves the other members alone'),
  accessPolicies: accessPolicyEndpoints.createAccessPolicy.body,
};

export type Section = keyof typeof configItems;
export type Item<S extends Section> = z.output<(typeof configItems)[S]>;
/** As it is written in a file. */
export type WrittenItem<S extends Section> = z.input<(typeof configItems)[S]>;

/** In the order in which they are applied: an item refers only to the sections before its own. */
export const SECTIONS = Object.keys(configItems) as Section[];

export function configOf<Items extends Record<Section, z.ZodType>>(items: Items) {
  const lists = Object.fromEntries(SECTIONS.map((section) => [section, z.array(items[section]).optional()]));
  return z.strictObject({
    $schema: z.string().optional().describe('For editors'),
    name: name.optional().describe('Owns what it creates or adopts. Pruning deletes only what this name owns.'),
    ...(lists as { [S in Section]: z.ZodOptional<z.ZodArray<Items[S]>> }),
  });
}

export const config = configOf(configItems);

export type WrittenConfig = z.input<typeof config>;

/** For editors. */
export function configJsonSchema(): object {
  return { title: 'A file for certgate apply', ...z.toJSONSchema(config, { io: 'input', target: 'draft-7' }) };
}

const object = z.object({
  type: z.enum(['role', 'policy', 'volumeGroup', 'volume', 'identity', 'group', 'membership', 'accessPolicy']),
  name: z.string(),
});

const change = z.object({
  op: z.enum(['create', 'update', 'delete']),
  ...object.shape,
  details: z.array(z.string()).optional().describe('What an update changes, for people'),
});

const accessChange = z.object({
  identity: z.string(),
  volume: z.string(),
  change: z.enum(['gain', 'loss']),
  permissions: z.array(z.enum(PERMISSIONS)),
  conditional: z.boolean().describe('Before or after, the access depends on the context or the time of a request'),
  pending: z.boolean().describe('The identity waits for approval, and has no access until then'),
});

const access = z.object({
  changes: z.array(accessChange),
  complete: z.boolean().describe('False if there are too many to list, or the caller may not review all access'),
});

const outcome = z.object({
  changes: z.array(change),
  adopted: z.array(object).describe('What was there already, and is now owned by the name of the configuration'),
  warnings: z.array(z.string()),
  access: access.optional().describe('In a dry run: who would gain and lose access to volumes'),
  plan: z.string().optional().describe('In a dry run: stands for these changes, as `ifPlan`'),
});

const progress = z.object({
  stage: z.enum(['none', 'reading', 'waiting', 'applying', 'storing']),
  done: z.int().describe('How many items have passed this stage'),
  total: z.int(),
});

export type ObjectType = z.output<typeof object>['type'];
export type ConfigChange = z.output<typeof change>;
export type PlannedAccess = z.output<typeof access>;
export type ApplyOutcome = z.output<typeof outcome>;
export type ApplyProgress = z.output<typeof progress>;

// These have no action of their own. Each change needs the action of its own route, and each object read likewise.
export const applyEndpoints = {
  apply: endpoint({
    method: 'POST',
    path: '/v1/apply',
    summary: 'Apply a configuration, all or nothing; each change takes the action of its own route',
    action: 'self:Read',
    body: z.strictObject({
      config,
      dryRun: z.boolean().optional().describe('Give the plan, and change nothing'),
      prune: z.boolean().optional().describe('Delete what the configuration owns and no longer lists'),
      ifPlan: z.string().max(128).optional().describe('409 unless the changes are those of the dry run that gave this'),
    }),
    reply: outcome,
  }),
  getApplyProgress: endpoint({
    method: 'GET',
    path: '/v1/apply/progress',
    summary: "Show how far the caller's apply on this node has come",
    action: 'self:Read',
    reply: progress,
  }),
  exportConfig: endpoint({
    method: 'GET',
    path: '/v1/export',
    summary: 'Give all that the caller may list and read, as a configuration',
    action: 'self:Read',
    reply: z.object({
      config: z.record(z.string(), z.array(z.record(z.string(), z.unknown()))).describe('As /v1/apply takes it'),
      complete: z.boolean().describe('False if the caller may not read everything'),
    }),
  }),
};
