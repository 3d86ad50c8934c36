import type { Item, WrittenItem } from '../../../../api/apply.js';
import { conflict, notFound } from '../../../../core/errors/refusal.js';
import type { Entities } from '../../../../policy/model/entities.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../../../policy/model/records.js';
import { identityResource, resourceOfIdentity } from '../../../../policy/model/resources.js';
import { DEFAULT_ROLE } from '../../../../policy/model/roles.js';
import { identityNamed } from '../../../registry/identities/lookup.js';
import { createIdentity, updateIdentity } from '../../../registry/identities/registry.js';
import {
  type Call,
  differences,
  type Kind,
  type Planned,
  readable,
  replacing,
  sees,
  unreadable,
  withoutEmpty,
} from '../kind.js';
import { byName, listed } from '../listing.js';
import { planAttachments } from './policies.js';

const on = (name: string, action: Call['action'], run: Call['run']): Call => ({
  action,
  resource: (entities) => identityResource(entities, name),
  run,
});

function creationOf(item: Item<'identities'>): Call {
  const { name, kind = 'machine', source = LOCAL_SOURCE, reuseName, policies: _, ...fields } = item;
  return on(name, 'iam:CreateIdentity', (unit) => {
    if (source !== LOCAL_SOURCE) {
      const advice = 'sync the source first, or take the person out of the file';
      throw notFound('IDENTITY_NOT_FOUND', `the source "${source}" has not provided "${name}"; ${advice}`);
    }
    createIdentity(unit, { ...fields, name, kind }, { reuseName });
  });
}

function planUpdate(item: Item<'identities'>, identity: IdentityRecord): Pick<Planned, 'calls' | 'details'> {
  const { name, kind, source, reuseName: _, policies: __, ...fields } = item;
  const [fixed] = differences({ kind, source }, identity).details;
  const { changed, details } = differences(fields, identity);
  const update = on(name, 'iam:UpdateIdentity', (unit) => {
    if (fixed)
      throw conflict('NAME_TAKEN', `"${name}" cannot change its ${fixed}; correct the file, or use another name`);
    const patch = { ...changed, attributes: replacing(identity.attributes, changed.attributes) };
    updateIdentity(unit, identityNamed(unit.entities, name), patch);
  });
  return { calls: fixed || details.length > 0 ? [update] : [], details };
}

/** Of a person from a source, only what a manager gave. */
function exported(entities: Entities, identity: IdentityRecord): WrittenItem<'identities'> | false {
  const { name, kind, source, role, roleSetByHand, attributes } = identity;
  const byHand = {
    description: identity.description ?? '',
    dnsNames: identity.dnsNames.toSorted(),
    ipAddresses: identity.ipAddresses.toSorted(),
  };
  const policies = entities.policyNames(identity.policyIds);
  if (source === LOCAL_SOURCE) {
    return withoutEmpty({
      name,
      kind,
      role: role === DEFAULT_ROLE ? undefined : role,
      attributes,
      ...byHand,
      policies,
    });
  }
  const given = withoutEmpty({ role: roleSetByHand ? role : undefined, ...byHand, policies });
  return Object.keys(given).length > 0 && { name, source, ...given };
}

/** No configuration owns an identity, since pruning never ends one. */
export const identities: Kind<'identities'> = {
  section: 'identities',
  type: 'identity',
  *plan({ config, entities, visibility }) {
    const visible = readable(visibility, 'iam:ListIdentities');
    for (const item of config.identities) {
      const { name } = item;
      const holder = entities.identityNamed(name);
      if (holder && !sees(visible, resourceOfIdentity(holder))) {
        yield unreadable(name, creationOf(item), 'iam:GetIdentity');
        continue;
      }
      const identity = item.reuseName && holder?.state === 'REVOKED' ? undefined : holder;
      const { calls, details = [] } = identity ? planUpdate(item, identity) : { calls: [creationOf(item)] };
      const attachments = planAttachments(entities, identity, item.policies, (after) => identityNamed(after, name));
      yield {
        name,
        isNew: !identity,
        calls: [...calls, ...attachments.calls],
        details: [...details, ...attachments.details],
        warnings: identity?.state === 'REVOKED' ? ['it is REVOKED, and stays so; take it out of the file'] : [],
      };
    }
  },
  export(visibility) {
    const { entities } = visibility;
    const visible = visibility.identitiesListed('iam:ListIdentities');
    return listed(
      entities.identities.values(),
      (identity) => identity.state !== 'REVOKED' && sees(visible, identity) && exported(entities, identity),
      byName,
    );
  },
};
