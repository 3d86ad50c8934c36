import { policyEndpoints as api } from '../../../api/policies.js';
import type { Caller } from '../../../core/callers/caller.js';
import { allOf, judgedBy, Visibility } from '../../../core/callers/visibility.js';
import { policies } from '../../../core/db/entity-tables.js';
import { contains, listRecords } from '../../../core/db/listing.js';
import type { Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Admitted, Route } from '../../../core/plugin/route.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import { policyResource } from '../../../policy/model/resources.js';
import { diffDocuments } from './diff.js';
import { deletePolicy, policyNamed, type SaveOptions, savePolicy, showPolicy } from './policies.js';
import { compileForSaving, validateDocument } from './validate.js';
import { listVersions, readVersion } from './versions.js';

export const onPolicy = (entities: Entities, { params }: { params: { name: string } }) =>
  policyResource(entities, params.name);

export function policyRoutes({ db, replica, write }: Core): Route[] {
  const named = ({ name }: { name: string }) => policyNamed(replica.entities, name);

  async function save(
    { actor, caller, now }: Admitted & { caller: Caller },
    name: string,
    document: unknown,
    options: SaveOptions,
  ) {
    const checked = await compileForSaving(document);
    const policy = await write(actor, (unit) => savePolicy(unit, name, checked, options));
    return { ...showPolicy(new Visibility(replica.entities, caller, now), policy), warnings: checked.warnings };
  }

  return [
    listRoute(replica, api.listPolicies, {
      answer({ query: { search, ...page } }, visibility) {
        // The list holds whole documents.
        const readable = allOf(visibility.listed('iam:ListPolicies'), visibility.allowed('iam:GetPolicy'));
        return listRecords(db, policies, {
          page,
          orderBy: 'nameKey',
          where: [contains('nameKey', search && foldName(search))],
          shown: shownOf(
            visibility,
            policies,
            judgedBy(readable, ({ name }) => `policy:${name}`),
          ),
          show: (policy) => showPolicy(visibility, policy),
        });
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
    route(api.validatePolicy, { answer: ({ body }) => validateDocument(body.document) }),
  ];
}
