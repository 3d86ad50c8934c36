import { CaError, parseSerial, readCsr } from '../../../../ca/index.js';
import { certificateEndpoints as api } from '../../../api/certificates.js';
import { Visibility } from '../../../core/callers/visibility.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { identityResource } from '../../../policy/model/resources.js';
import { identityNamed, onIdentity } from '../../registry/identities/lookup.js';
import { claimNames } from './claim-node-names.js';
import { compromisedKeys, compromiseWarnings } from './compromised-keys.js';
import { countExpiries, getCertificate, listCertificates } from './inventory.js';
import { obtainCertificate } from './issue.js';
import { renewCertificate } from './renew.js';
import { revokeOnRequest } from './revocation-request.js';
import { certificateKind } from './revoke.js';
import { withdrawnNames } from './server-certificates.js';

/** An action on a certificate is one on its identity. */
function onOwner(entities: Entities, { params }: { params: { serial: string } }): string | undefined {
  try {
    const owner = entities.identities.get(entities.certificates.get(parseSerial(params.serial))?.identityId ?? '');
    // The name of a superseded identity is now another's, who must not count as the owner.
    return owner && !owner.superseded ? identityResource(entities, owner.name) : undefined;
  } catch (error) {
    if (error instanceof CaError) return undefined;
    throw error;
  }
}

function certificateRoutes(core: Core): Route[] {
  const { db, replica, write, authority } = core;
  return [
    route(api.issueCertificate, {
      resource: onIdentity,
      answer({ actor, params, body }) {
        const request = { ...body, spki: readCsr(body.csr).spki };
        return write(
          actor,
          (unit) => obtainCertificate(unit, authority, identityNamed(unit.entities, params.name), request),
          {
            shared: true,
          },
        );
      },
    }),
    route(api.renewCertificate, {
      answer: ({ actor, caller, body }) =>
        renewCertificate(core, { actor, caller }, () => ({ ...body, spki: readCsr(body.csr).spki })),
    }),
    listRoute(replica, api.listCertificates, {
      resource: (entities, { query }) => query.identity && identityResource(entities, query.identity),
      answer: ({ query }, visibility) => listCertificates(db, visibility, query),
    }),
    listRoute(replica, api.countExpiries, {
      answer: async (_, visibility) => ({ days: await countExpiries(db, visibility) }),
    }),
    route(api.getCertificate, {
      resource: onOwner,
      async answer({ caller, params, now }) {
        const { entities } = replica;
        const certificate = await getCertificate(db, entities, parseSerial(params.serial), now);
        // The route knows no owner for one that has left memory, or whose name has passed to another.
        if (onOwner(entities, { params }) === undefined) {
          new Visibility(entities, caller, now).requireUnbarred(
            'iam:ListCertificates',
            `identity:${certificate.identity}`,
          );
        }
        return certificate;
      },
    }),
    route(api.revokeCertificate, {
      resource: onOwner,
      answer({ actor, params, body }) {
        const serial = parseSerial(params.serial);
        return write(actor, (unit) => revokeOnRequest(unit, core.credentialKinds, serial, body), {
          dryRun: body.dryRun,
        });
      },
    }),
  ];
}

export const certificates: Capability = {
  seed: (unit, { config }) => claimNames(unit, config),
  replicatedTables: [compromisedKeys],
  open: (core) => ({
    routes: certificateRoutes(core),
    credentials: [certificateKind],
    rules: [withdrawnNames],
    warnings: () => compromiseWarnings(core.replica.entities),
  }),
};
