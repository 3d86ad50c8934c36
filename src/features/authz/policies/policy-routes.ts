import type { QueryOf } from '../../../api/endpoint.js';
import { policyEndpoints as api } from '../../../api/policies.js';
import type { Caller } from '../../../core/callers/caller.js';
import { allOf, judgedBy, Visibility } from '../../../core/callers/visibility.js';
import { policies } from '../../../core/db/entity-tables.js';
import { contains, listRecords } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Admitted, Route } from '../../../core/plugin/route.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import { nextSlice } from '../../../core/writes/time-slices.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { PolicyRecord } from '../../../policy/model/records.js';
import { policyResource } from '../../../policy/model/resources.js';
import { diffDocuments } from './diff.js';
import { deletePolicy, policyNamed, type SaveOptions, savePolicy, showPolicy } from './policies.js';
import { surroundingsFor } from './surroundings.js';
import { checkDocument, validateDocument, warningsOf } from './validate.js';
import { listVersions, readVersion } from './versions.js';

export const onPolicy = (entities: Entities, { params }: { params: { name: string } }) =>
  policyResource(entities, params.name);

export function policyRoutes(core: Core): Route[] {
  const { db, replica, write } = core;
  const named = ({ name }: { name: string }) => policyNamed(replica.entities, name);

  async function save(
    { actor, caller, now }: Admitted & { caller: Caller },
    name: string,
    document: unknown,
    options: SaveOptions,
  ) {
    const checked = await checkDocument(document);
    const policy = await write(actor, (unit) => savePolicy(unit, name, checked, options));
    const visibility = new Visibility(replica.entities, caller, now);
    // Only now, so that a new Deny does not wait for the analysis. It is saved, even if the caller may now see nothing.
    const analyse = async () => warningsOf(checked.statements, surroundingsFor(core, visibility)(policy));
    const warnings = await analyse().catch(() => warningsOf(checked.statements));
    return { ...showPolicy(visibility, policy), warnings };
  }

  /** The lists hold whole documents, or quote them. */
  function listReadable<Item>(
    visibility: Visibility,
    { search, ...page }: QueryOf<typeof api.listPolicies>,
    show: (policy: PolicyRecord) => Item,
  ) {
    const readable = allOf(visibility.listed('iam:ListPolicies'), visibility.allowed('iam:GetPolicy'));
    const shown = shownOf(
      visibility,
      policies,
      judgedBy(readable, ({ name }) => `policy:${name}`),
    );
    const where = [contains('nameKey', search && foldName(search))];
    return listRecords(db, policies, { page, orderBy: 'nameKey', where, shown, show });
  }

  return [
    listRoute(replica, api.listPolicies, {
      answer: ({ query }, visibility) => listReadable(visibility, query, (policy) => showPolicy(visibility, policy)),
    }),
    listRoute(replica, api.lintPolicies, {
      async answer({ query }, visibility) {
        const { items: stored, nextCursor } = await listReadable(visibility, query, (policy) => policy);
        const around = surroundingsFor(core, visibility);
        const items = [];
        for (const policy of stored) {
          await nextSlice(visibility.caller.identityId);
          items.push({
            name: policy.name,
            version: policy.version,
            ...(await validateDocument(policy.document, around(policy))),
          });
        }
        return { items, nextCursor };
      },
    }),
    route(api.putPolicy, {
      resource: (entities, { body }) => policyResource(entities, body.name),
      answer: ({ body: { name, document, expectedVersion }, ...call }) =>
        save(call, name, document, { expectedVersion }),
    }),
    route(api.getPolicy, {
      resource: onPolicy,
      answer: ({ caller, params, now }) => showPolicy(new Visibility(replica.entities, caller, now), named(params)),
    }),
    route(api.deletePolicy, {
      resource: onPolicy,
      answer: ({ actor, params, query }) =>
        write(actor, (unit) => deletePolicy(unit, policyNamed(unit.entities, params.name), query)),
    }),
    route(api.listPolicyVersions, {
      resource: onPolicy,
      answer: ({ params, query }) => listVersions(db, named(params), query),
    }),
    route(api.getPolicyVersion, {
      resource: onPolicy,
      answer: ({ params }) => readVersion(db, named(params), params.version),
    }),
    route(api.diffPolicy, {
      resource: onPolicy,
      async answer({ params, query }) {
        const policy = named(params);
        const { to = policy.version, from = to - 1 } = query;
        const after = await readVersion(db, policy, to);
        const before = from === 0 ? undefined : await readVersion(db, policy, from);
        return { from, to, changes: diffDocuments(before?.document, after.document) };
      },
    }),
    route(api.rollBackPolicy, {
      resource: onPolicy,
      async answer({ params, body, ...call }) {
        const policy = named(params);
        const { document } = await readVersion(db, policy, body.version);
        // So that a policy which is deleted meanwhile does not come back.
        const { expectedVersion = policy.version } = body;
        return save(call, policy.name, document, { expectedVersion, restoredFrom: body.version });
      },
    }),
    route(api.validatePolicy, {
      answer({ caller, body: { document, name }, now }) {
        const around = surroundingsFor(core, new Visibility(replica.entities, caller, now));
        return validateDocument(document, around(name === undefined ? undefined : replica.entities.policyNamed(name)));
      },
    }),
  ];
}
