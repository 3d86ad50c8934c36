import { type AccessKey, accessKeyEndpoints as api } from '../../../api/access-keys.js';
import type { BodyOf } from '../../../api/endpoint.js';
import { showTime } from '../../../api/fields.js';
import type { Caller } from '../../../core/callers/caller.js';
import { equals, listRecords } from '../../../core/db/listing.js';
import { found } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Directory } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { statusOf } from './key-credential.js';
import { createKey, deleteKey, keyWithId, updateKey } from './keys.js';
import { lastUsesOf, type Use } from './last-use.js';
import { laneFor, listableBy, listedOwner, ownerResource } from './ownership.js';
import { type KeyRecord, keys } from './records.js';

type NewKey = BodyOf<typeof api.createAccessKey>;

const ownerName = ({ username, userId }: NewKey) => username ?? userId ?? '';

/** To Ontul a user's id is their name, so `userId` takes either. */
function intendedOwner(directory: Directory, body: NewKey): IdentityRecord | undefined {
  return directory.identities.get(body.userId ?? '') ?? directory.identityNamed(ownerName(body));
}

/** An action on a key is one on its identity. */
function onOwner(directory: Directory, { params }: { params: { accessKeyId: string } }): string | undefined {
  const key = keys.in(directory).get(params.accessKeyId);
  return key && ownerResource(directory, directory.identities.get(key.identityId));
}

export function keyRoutes(core: Core): Route[] {
  const { db, replica, write, keyring, clock } = core;
  const lastUses = lastUsesOf(core);
  const show = (key: KeyRecord, use?: Use): AccessKey => ({
    accessKeyId: key.id,
    username: replica.directory.identities.get(key.identityId)?.name ?? key.identityId,
    userId: key.identityId,
    description: key.description,
    status: statusOf(key, clock()),
    expiresAt: showTime(key.expiresAt),
    createdAt: showTime(key.createdAt),
    lastUsedAt: use?.usedAt.toISOString() ?? null,
    lastUsedFrom: use?.address ?? null,
  });
  const showWithUse = async (key: KeyRecord) => show(key, (await lastUses.read([key.id])).get(key.id));
  const lane = (caller: Caller, id: string) => laneFor(caller, keys.in(replica.directory).get(id)?.identityId);

  return [
    route(api.createAccessKey, {
      resource(directory, { body }) {
        const owner = intendedOwner(directory, body);
        return owner ? ownerResource(directory, owner) : identityResource(directory, ownerName(body));
      },
      async answer({ actor, body }) {
        const { key, secret, token } = await write(
          actor,
          (unit) =>
            createKey(unit, keyring, found(intendedOwner(unit.directory, body), 'identity', ownerName(body)), body),
          // Any member can ask, so these must not queue ahead of a revocation.
          { background: true },
        );
        return { ...show(key), secretAccessKey: secret, token };
      },
    }),
    route(api.listAccessKeys, {
      async answer({ caller, query, now }) {
        const owner = listedOwner(replica.directory, caller, query.username, now);
        const where = [equals('identityId', owner)];
        const page = await listRecords(db, keys, { page: query, orderBy: 'createdAt', where, show: (key) => key });
        const listable = listableBy(replica.directory, caller, now);
        const shown = page.items.filter(({ identityId }) => owner !== undefined || listable(identityId));
        const uses = await lastUses.read(shown.map(({ id }) => id));
        return { ...page, items: shown.map((key) => show(key, uses.get(key.id))) };
      },
    }),
    route(api.getAccessKey, {
      resource: onOwner,
      answer: ({ params }) => showWithUse(keyWithId(replica.directory, params.accessKeyId)),
    }),
    route(api.updateAccessKey, {
      resource: onOwner,
      answer: ({ actor, caller, params: { accessKeyId: id }, body }) =>
        write(actor, (unit) => updateKey(unit, keyWithId(unit.directory, id), body), lane(caller, id)).then(
          showWithUse,
        ),
    }),
    route(api.deleteAccessKey, {
      resource: onOwner,
      answer: ({ actor, caller, params: { accessKeyId: id } }) =>
        write(actor, (unit) => deleteKey(unit, keyWithId(unit.directory, id)), lane(caller, id)),
    }),
  ];
}
