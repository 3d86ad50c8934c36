import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type ActionResult, actionCheck, actionResult } from '../../../api/action-checks.js';
import { labels, name, timeInput } from '../../../api/fields.js';
import { decideAction, OUTCOMES } from '../../../policy/decide/data-access.js';
import { Entities } from '../../../policy/model/entities.js';
import { IDENTITY_KINDS, type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { BUILT_IN_ROLES, DEFAULT_ROLE } from '../../../policy/model/roles.js';

// What `certgate policy test` runs: documents and their expected decisions, on the server's evaluator and no server.

const identity = z
  .strictObject({
    name,
    kind: z.enum(IDENTITY_KINDS),
    source: z.string(),
    role: z.enum([...BUILT_IN_ROLES.keys()]),
    groups: z.array(name),
    attributes: labels,
  })
  .partial();

const outcome = z.preprocess((text) => (typeof text === 'string' ? text.toUpperCase() : text), z.enum(OUTCOMES));

const expectation = z.preprocess(
  (value) => (typeof value === 'string' ? { decision: value } : value),
  z.strictObject({
    ...actionResult.omit({ policy: true, withoutInlinePolicy: true }).partial().shape,
    decision: outcome,
    sid: z.string().optional(),
  }),
);

const testCase = z.strictObject({
  ...actionCheck.omit({ user: true }).shape,
  name: z.string().optional(),
  identity: identity.optional(),
  time: timeInput.optional(),
  expect: expectation,
});

export const testFile = z
  .strictObject({
    document: z.unknown().optional(),
    files: z.array(z.string().min(1)).default([]),
    identity: identity.optional(),
    time: timeInput.optional(),
    cases: z.array(testCase).min(1, 'must hold at least one case'),
  })
  .refine(({ document, files }) => document !== undefined || files.length > 0, 'give document, or files');

type TestFile = z.output<typeof testFile>;
type TestCase = z.output<typeof testCase>;

export interface CaseResult {
  readonly name: string;
  readonly passed: boolean;
  /** Each way in which the decision is not the expected one. */
  readonly faults: string[];
  readonly actual: ActionResult;
}

/** An ACTIVE identity with every document among the entities attached. */
function supposeIdentity(entities: Entities, given: z.output<typeof identity>): IdentityRecord {
  const {
    name = 'test',
    kind = 'user',
    source = LOCAL_SOURCE,
    role = DEFAULT_ROLE,
    attributes = {},
    groups = [],
  } = given;
  for (const id of groups)
    entities.groups.put({ id, name: id, description: null, policyIds: [], builtIn: false, createdAt: 0 });
  const record: IdentityRecord = {
    ...{ id: `id-of-${name}`, name, kind, source, role, attributes, groupIds: groups },
    ...{ state: 'ACTIVE', holds: [], stateReason: null, stateChangedAt: 0, vouchedUntil: null, superseded: false },
    ...{
      roleSetByHand: true,
      sourceGroupIds: [],
      dnsNames: [],
      ipAddresses: [],
      fingerprint: null,
      enrolledFrom: null,
      sponsor: null,
    },
    policyIds: Array.from(entities.policies.values(), ({ id }) => id),
    description: null,
    createdAt: 0,
  };
  entities.identities.put(record);
  return record;
}

/** The volume that a case asks about exists. */
function supposeVolume(entities: Entities, resource: string): void {
  const [, group, volume] = /^volume:([^/]+)\/([^/]+)$/.exec(resource) ?? [];
  if (!group || !volume) return;
  entities.volumeGroups.put({ id: group, name: group, labels: {}, createdAt: 0 });
  entities.volumes.put({ id: volume, name: volume, volumeGroupId: group, labels: {}, createdAt: 0 });
}

function faultsIn(actual: ActionResult, expected: TestCase['expect']): string[] {
  const found: Record<string, unknown> = { ...actual, sid: actual.policy?.sid };
  // An empty list of denied columns or of masks says that there are none.
  found.deniedColumns ??= [];
  found.masks ??= {};
  found.rowFilter ??= '';
  return Object.entries(expected).flatMap(([field, value]) => {
    if (isDeepStrictEqual(found[field], Array.isArray(value) ? value.toSorted() : value)) return [];
    return `${field}: expected ${JSON.stringify(value)}, got ${JSON.stringify(found[field]) ?? 'none'}`;
  });
}

/** `documents` are by the name to report them under. */
export function runCases(file: TestFile, documents: ReadonlyMap<string, unknown>, now: number): CaseResult[] {
  const policies = Array.from(documents, ([id, document]) => {
    return { id, name: id, document, version: 1, builtIn: false, createdAt: 0, updatedAt: 0 };
  });
  return file.cases.map((one) => {
    const entities = new Entities();
    for (const policy of policies) entities.policies.put(policy);
    supposeVolume(entities, one.resource);
    const who = supposeIdentity(entities, { ...file.identity, ...one.identity });
    const { decision, reason, policy, restriction } = decideAction(entities, who, one, one.time ?? file.time ?? now);
    const actual = { decision, reason, policy, ...restriction };
    const faults = faultsIn(actual, one.expect);
    return {
      name: one.name ?? `${who.name} ${one.action} ${one.resource}`,
      passed: faults.length === 0,
      faults,
      actual,
    };
  });
}
