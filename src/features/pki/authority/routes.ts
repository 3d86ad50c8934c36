import { setTimeout as sleep } from 'node:timers/promises';
import { encryptPrivateKey, readCertificates, verifyCaChain } from '../../../../ca/index.js';
import { authorityEndpoints as api } from '../../../api/authorities.js';
import { showTime } from '../../../api/fields.js';
import { pageInMemory } from '../../../core/db/listing.js';
import { conflict, found } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { crlUrl } from './authority.js';
import { certificateOf, lineage } from './chain.js';
import type { Crls } from './crls.js';
import { importIntermediate, requestIntermediate } from './import.js';
import { importCrls, readSignedCrls } from './imported-crls.js';
import { nodeNames, releaseName } from './node-names.js';
import { finishRevocations, revokeAuthority } from './revoke.js';
import { exportRootKey, removeRootKey, requireRootKeeper } from './root-key.js';
import { activate, rotateIntermediate, rotateRoot, rotateWhenDue } from './rotation.js';
import { authorityViews, showCrl } from './views.js';

/** Even a rotation "at once" lets the other nodes hear of the CA first, for clients whose handshake cannot wait. */
const NODES_HEAR_MS = 1000;

const delayOf = ({ afterSeconds }: { afterSeconds?: number | undefined }) =>
  afterSeconds === undefined ? undefined : Math.max(afterSeconds * 1000, NODES_HEAR_MS);

const caWith = (entities: Entities, id: string) => found(entities.authorities.get(id), 'CA', id);
const shown = async (core: Core, id: string) => (await authorityViews(core))(caWith(core.replica.entities, id));
const knownCertificates = ({ replica }: Core) => [...replica.entities.authorities.values()].map(certificateOf);

function rotationRoutes(core: Core): Route[] {
  const { config, write, clock } = core;
  async function whenReady(made: Promise<AuthorityRecord>) {
    const { id, activatesAt } = await made;
    const waitMs = (activatesAt ?? 0) - clock();
    // Timers may fire a millisecond early.
    if (waitMs <= NODES_HEAR_MS) await sleep(Math.max(0, waitMs) + 10).then(() => rotateWhenDue(core));
    return shown(core, id);
  }
  return [
    route(api.rotateIntermediate, {
      answer: ({ actor, body }) => whenReady(write(actor, (unit) => rotateIntermediate(unit, core, delayOf(body)))),
    }),
    route(api.rotateRoot, {
      answer: ({ actor, body }) => whenReady(write(actor, (unit) => rotateRoot(unit, core, delayOf(body)))),
    }),
    route(api.requestIntermediate, {
      answer: ({ actor, body }) => write(actor, (unit) => requestIntermediate(unit, core, body.keyType)),
    }),
    route(api.importIntermediate, {
      bodyLimit: config.maxBatchBodyBytes,
      answer({ actor, body, now }) {
        const chain = verifyCaChain(readCertificates(body.chain), now);
        const crls = readSignedCrls(body.crls, [...chain, ...knownCertificates(core)]);
        return whenReady(
          write(actor, (unit) => {
            requireRootKeeper(unit);
            return importIntermediate(unit, core, { ...body, chain, crls, afterMs: delayOf(body) });
          }),
        );
      },
    }),
    route(api.activateAuthority, {
      async answer({ actor, params: { id } }) {
        await write(actor, (unit) => activate(unit, caWith(unit.entities, id)));
        return shown(core, id);
      },
    }),
    route(api.revokeAuthority, {
      async answer({ actor, params: { id }, body }) {
        await write(actor, (unit) => revokeAuthority(unit, core, caWith(unit.entities, id), body));
        return shown(core, id);
      },
    }),
  ];
}

function rootKeyRoutes(core: Core): Route[] {
  const { config, replica, write } = core;
  return [
    route(api.exportRootKey, {
      async answer({ actor, params: { id }, body }) {
        const key = await write(actor, (unit) => exportRootKey(unit, core, caWith(unit.entities, id)));
        const { certificate } = caWith(replica.entities, id);
        return { key: await encryptPrivateKey(key, body.passphrase), certificate, crlUrl: crlUrl(config, id) };
      },
    }),
    route(api.removeRootKey, {
      async answer({ actor, params: { id }, body }) {
        await write(actor, (unit) => removeRootKey(unit, core, caWith(unit.entities, id), body));
        return shown(core, id);
      },
    }),
  ];
}

function crlRoutes(core: Core, crls: Crls): Route[] {
  const { config, replica, write } = core;
  return [
    route(api.importCrls, {
      bodyLimit: config.maxBatchBodyBytes,
      async answer({ actor, body }) {
        const signed = readSignedCrls(body.crls, knownCertificates(core));
        const ids = await write(actor, async (unit) => {
          const issuers = await importCrls(unit, signed);
          if (issuers.length === 0)
            throw conflict('CA_KEY_PRESENT', "crls: that CA's key is here, so certgate signs its CRLs");
          await finishRevocations(unit, core, body.force);
          return issuers;
        });
        const show = await authorityViews(core);
        return { items: ids.map((id) => show(caWith(replica.entities, id))) };
      },
    }),
    route(api.republishCrls, {
      async answer({ actor }) {
        await write(actor, (unit) => unit.audit('ca:RepublishCrls', 'system'));
        const all = [...(await crls.republish()).values()];
        return { items: all.map((crl) => ({ authority: crl.authorityId, ...showCrl(config, crl) })) };
      },
    }),
  ];
}

export function authorityRoutes(core: Core, crls: Crls): Route[] {
  const { replica, write } = core;
  const byAge = ({ createdAt, id }: AuthorityRecord) =>
    `${showTime(createdAt)} ${lineage(replica.entities, id).length} ${id}`;
  return [
    route(api.listAuthorities, {
      async answer({ query }) {
        const show = await authorityViews(core);
        return pageInMemory(replica.entities.authorities.values(), query, byAge, show);
      },
    }),
    route(api.listNodeNames, {
      answer: ({ query }) =>
        pageInMemory(
          nodeNames.in(replica.entities).values(),
          query,
          ({ id }) => id,
          ({ id, createdAt }) => ({ name: id, createdAt: showTime(createdAt) }),
        ),
    }),
    route(api.releaseNodeName, {
      answer: ({ actor, params }) => write(actor, (unit) => releaseName(unit, params.name)),
    }),
    ...rotationRoutes(core),
    ...rootKeyRoutes(core),
    ...crlRoutes(core, crls),
  ];
}
