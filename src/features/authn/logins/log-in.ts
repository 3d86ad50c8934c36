import { readCsr } from '../../../../ca/index.js';
import type { Login } from '../../../api/logins.js';
import { admit } from '../../../core/callers/authorize.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { identityResource } from '../../../policy/model/resources.js';
import { type CertificateRequest, issueCertificate } from '../../pki/certificates/issue.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { beginLogin, isRestricted } from './logins.js';
import { tokensFor } from './refresh-tokens.js';
import type { LoginRecord } from './tables.js';

export interface Wanted {
  readonly inBrowser?: boolean;
  readonly certificate?: CertificateRequest | undefined;
  /** Adds to the write that begins the login. */
  readonly onBegun?: (unit: UnitOfWork, login: LoginRecord) => Promise<unknown>;
}

export function wantedBy({ csr, ttlSeconds }: { csr?: string | undefined; ttlSeconds?: number | undefined }): Wanted {
  if (csr !== undefined) return { certificate: { spki: readCsr(csr).spki, ttlSeconds } };
  if (ttlSeconds !== undefined)
    throw invalid('INVALID_REQUEST', "ttlSeconds: is the certificate's life, so it needs a csr");
  return {};
}

/** What a refused login is recorded against. People type passwords into the wrong field, so only a real name is kept. */
export function onClaimedName(entities: Entities, { body }: { body: { username?: string | undefined } }) {
  return body.username && entities.identityNamed(body.username) && identityResource(entities, body.username);
}

/** The end of every kind of login. `proved` is whom a password or a source has just vouched for. */
export async function logIn(
  core: Core,
  proved: Caller,
  { inBrowser = false, certificate: request, onBegun }: Wanted,
): Promise<Login> {
  const { config, authority, write } = core;
  const actor: Actor = { type: 'caller', caller: proved, recheck: (entities, now) => admit(entities, proved, now) };
  const begin = async (unit: UnitOfWork) => {
    const identity = callingIdentity(unit.entities, proved);
    const certificate =
      request && !isRestricted(proved.credential)
        ? await issueCertificate(unit, authority, identity, request, obtainCredential(unit, identity))
        : undefined;
    const login = beginLogin(unit, proved, { inBrowser, lifeMs: config.sessionSeconds * 1000, certificate });
    unit.audit('self:Login', `identity:${identity.name}`, { source: identity.source, login: login.id });
    await onBegun?.(unit, login);
    return { login, certificate };
  };
  const { login, certificate } = await write(actor, begin);
  return { ...(await tokensFor(core, login)), ...certificate };
}
