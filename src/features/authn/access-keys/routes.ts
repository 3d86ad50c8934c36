import { type AccessKey, accessKeyEndpoints as api } from '../../../api/access-keys.js';
import type { BodyOf } from '../../../api/endpoint.js';
import { showTime } from '../../../api/fields.js';
import { secondsIn } from '../../../api/time.js';
import { judgedBy, Visibility } from '../../../core/callers/visibility.js';
import { equals, listRecords } from '../../../core/db/listing.js';
import { found } from '../../../core/errors/refusal.js';
import type { Use } from '../../../core/lineage/last-use.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { statusOf } from './key-credential.js';
import { createKey, deleteKey, keyWithId, updateKey } from './keys.js';
import { revokeLeakedKey } from './leaked-key.js';
import { listableBy, listedOwner, ownerResource } from './ownership.js';
import { type KeyRecord, keys } from './records.js';

type NewKey = BodyOf<typeof api.createAccessKey>;

const ownerName = ({ username, userId }: NewKey) => username ?? userId ?? '';

/** To Ontul a user's id is their name, so `userId` takes either. */
function intendedOwner(entities: Entities, body: NewKey): IdentityRecord | undefined {
  return entities.identities.get(body.userId ?? '') ?? entities.identityNamed(ownerName(body));
}

function inOwnTerms({ comment, lifetime = '', ...body }: NewKey, now: number): NewKey {
  const seconds = secondsIn(lifetime);
  return {
    ...body,
    description: comment || body.description,
    expiresAt: seconds ? now + seconds * 1000 : body.expiresAt,
  };
}

/** An action on a key is one on its identity. */
function onOwner(entities: Entities, { params }: { params: { accessKeyId: string } }): string | undefined {
  const key = keys.in(entities).get(params.accessKeyId);
  return key && ownerResource(entities, entities.identities.get(key.identityId));
}

export function keyRoutes(core: Core): Route[] {
  const { db, replica, write, keyring, clock, lastUses, credentialKinds } = core;
  const show = (key: KeyRecord, use?: Use): AccessKey => ({
    accessKeyId: key.id,
    username: replica.entities.identities.get(key.identityId)?.name ?? key.identityId,
    userId: key.identityId,
    description: key.description,
    comment: key.description,
    status: statusOf(key, clock()),
    expiresAt: showTime(key.expiresAt),
    createdAt: showTime(key.createdAt),
    lastUsedAt: use?.usedAt.toISOString() ?? null,
    lastUsedFrom: use?.address ?? null,
  });
  const showWithUse = async (key: KeyRecord) => show(key, (await lastUses.read([key.id])).get(key.id));

  return [
    route(api.createAccessKey, {
      resource(entities, { body }) {
        const owner = intendedOwner(entities, body);
        return owner ? ownerResource(entities, owner) : identityResource(entities, ownerName(body));
      },
      async answer({ actor, body }) {
        const { key, secret, token } = await write(actor, (unit) =>
          createKey(
            unit,
            keyring,
            found(intendedOwner(unit.entities, body), 'identity', ownerName(body)),
            inOwnTerms(body, unit.now),
          ),
        );
        return { ...show(key), secretAccessKey: secret, token };
      },
    }),
    route(api.listAccessKeys, {
      async answer({ caller, query, now }) {
        const visibility = new Visibility(replica.entities, caller, now);
        const owner = listedOwner(visibility, query.username);
        const page = await listRecords(db, keys, {
          page: query,
          orderBy: 'createdAt',
          where: [equals('identityId', owner)],
          shown: shownOf(
            visibility,
            keys,
            judgedBy(listableBy(visibility), ({ identityId }) => identityId),
          ),
          show: (key) => key,
        });
        const uses = await lastUses.read(page.items.map(({ id }) => id));
        return { ...page, items: page.items.map((key) => show(key, uses.get(key.id))) };
      },
    }),
    route(api.getAccessKey, {
      resource: onOwner,
      answer: ({ params }) => showWithUse(keyWithId(replica.entities, params.accessKeyId)),
    }),
    route(api.updateAccessKey, {
      resource: onOwner,
      answer: ({ actor, params: { accessKeyId: id }, body }) =>
        write(actor, (unit) => updateKey(unit, keyWithId(unit.entities, id), body)).then(showWithUse),
    }),
    route(api.deleteUserAccessKey, {
      resource: (entities, { params }) => identityResource(entities, params.username),
      answer: ({ actor, params: { username, accessKeyId } }) =>
        write(actor, (unit) => {
          const key = keys.in(unit.entities).get(accessKeyId);
          const isTheirs = key?.identityId === unit.entities.identityNamed(username)?.id;
          deleteKey(unit, keyWithId(unit.entities, isTheirs ? accessKeyId : ''));
        }),
    }),
    route(api.deleteAccessKey, {
      resource: onOwner,
      answer: ({ actor, params: { accessKeyId: id } }) =>
        write(actor, (unit) => deleteKey(unit, keyWithId(unit.entities, id))),
    }),
    route(api.revokeAccessKey, {
      resource: onOwner,
      answer: ({ actor, params, body: { since, dryRun } }) =>
        write(actor, (unit) => revokeLeakedKey(unit, credentialKinds, params.accessKeyId, since), { dryRun }),
    }),
  ];
}
