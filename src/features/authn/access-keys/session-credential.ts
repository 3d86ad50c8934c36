import { showTime } from '../../../api/fields.js';
import { authorize, type Permit } from '../../../core/callers/authorize.js';
import type { Caller, Credential } from '../../../core/callers/caller.js';
import { CERTIFICATE, certificateCredential } from '../../../core/callers/certificate-credential.js';
import { couldObtain } from '../../../core/delegation/credentials.js';
import { forbidden, Refusal } from '../../../core/errors/refusal.js';
import { effectivePermissionsOf, viewOf } from '../../../policy/decide/effective-permissions.js';
import { withBudget } from '../../../policy/documents/budget.js';
import { compileDocument, type DocumentStatement } from '../../../policy/documents/compile.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { identityFault } from '../../../policy/model/status.js';
import { callerOfLogin, LOGIN } from '../logins/logins.js';
import { PASSWORD } from '../logins/passwords.js';
import { loginRecords, passwords } from '../logins/tables.js';
import { sourceRecords } from '../sources/tables.js';
import { keyCredential, refuseKey, unknownKey } from './key-credential.js';
import { ACCESS_KEY, keys, type Origin, type SessionRecord, STS_SESSION, sessions } from './records.js';

interface Found {
  readonly credential: Credential;
  /** When it will end by itself, if ever. */
  readonly endsAt: number | null;
}

/** For a credential that counts as long as it can be found at all. */
const stillThere = ({ type, id }: Origin): Found => ({
  credential: { type, id, obtainedBy: [], renewable: false, verify() {} },
  endsAt: null,
});

/** The credentials that any node can look up again. No other kind can obtain temporary credentials. */
const ORIGINS: Readonly<Record<string, (entities: Entities, origin: Origin) => Found | undefined>> = {
  [CERTIFICATE](entities, { id }) {
    const certificate = entities.certificates.get(id);
    return certificate && { credential: certificateCredential(certificate), endsAt: certificate.notAfter };
  },
  [ACCESS_KEY](entities, { id }) {
    const key = keys.in(entities).get(id);
    return key && { credential: keyCredential(key), endsAt: key.expiresAt };
  },
  [STS_SESSION](entities, { id }) {
    const session = sessions.in(entities).get(id);
    return session && { credential: credentialWithoutPolicy(session), endsAt: session.expiresAt };
  },
  [LOGIN](entities, { id }) {
    const login = loginRecords.in(entities).get(id);
    return login && { credential: callerOfLogin(login, null).credential, endsAt: login.expiresAt };
  },
  [PASSWORD]: (entities, origin) =>
    passwords.in(entities).get(origin.identityId)?.version === origin.id ? stillThere(origin) : undefined,
  // An ID token is good for the one call that shows it. After that, its source and the person's status count.
  oidc: (entities, origin) => sourceRecords.in(entities).get(origin.id) && stillThere(origin),
};

export function findOrigin(entities: Entities, origin: Origin): Found | undefined {
  return ORIGINS[origin.type]?.(entities, origin);
}

const ended = (why: string) => refuseKey('SESSION_ENDED', `the temporary credentials have ended: ${why}`);

/** What it takes to obtain temporary credentials for the identity of this name, which may be the caller's own. */
export function permitToBecome(entities: Entities, name: string): Permit {
  return { action: 'sts:AssumeRole', selfAction: 'self:GetSessionToken', resource: identityResource(entities, name) };
}

export function authorizeToBecome(entities: Entities, caller: Caller, name: string, now: number): IdentityRecord {
  authorize(entities, caller, { action: 'self:GetSessionToken' }, now);
  return authorize(entities, caller, permitToBecome(entities, name), now);
}

function requireStillObtainable(entities: Entities, caller: Caller, wanted: IdentityRecord, now: number): void {
  const own = caller.identityId === wanted.id;
  // Such an identity is refused anyway, and for a clearer reason.
  if (own && identityFault(wanted, now)) return;
  const identity = authorizeToBecome(entities, caller, wanted.name, now);
  const view = viewOf(entities);
  if (!own && !couldObtain(view, identity, effectivePermissionsOf(view, wanted))) {
    throw forbidden('ESCALATION', `"${wanted.name}" holds what "${identity.name}" lacks`);
  }
}

/** Temporary credentials count only while the call that obtained them would still succeed. */
function verifyOrigin(entities: Entities, { origin, identityId }: SessionRecord, now: number): void {
  const credential = findOrigin(entities, origin)?.credential;
  const identity = entities.identities.get(identityId);
  if (!credential || !identity) throw ended('the credential that obtained them is gone');
  try {
    credential.verify(entities, now);
    // Each link of a chain is verified once. Its session policy has passed and never changes, so it is not asked again.
    const verified = { ...credential, verify() {} };
    requireStillObtainable(entities, { ...origin, credential: verified }, identity, now);
  } catch (error) {
    throw error instanceof Refusal && error.code !== 'SESSION_ENDED' ? ended(error.message) : error;
  }
}

function verifySession(entities: Entities, id: string, now: number): void {
  const session = sessions.in(entities).get(id);
  if (!session) throw unknownKey();
  if (session.expiresAt <= now) {
    throw refuseKey('SESSION_EXPIRED', `the temporary credentials expired at ${showTime(session.expiresAt)}`);
  }
  verifyOrigin(entities, session, now);
}

const compiled = new WeakMap<SessionRecord, readonly DocumentStatement[]>();

function sessionStatements(session: SessionRecord): readonly DocumentStatement[] | undefined {
  if (session.policy === null) return undefined;
  const statements = compiled.get(session) ?? compileDocument(JSON.parse(session.policy));
  compiled.set(session, statements);
  return withBudget(statements);
}

/** Make one for each request: it carries the budget of work for the session policy. */
export function sessionCredential(session: SessionRecord): Credential {
  return { ...credentialWithoutPolicy(session), sessionPolicy: sessionStatements(session) };
}

/**
 * Without the session policy, which is dear to compile. It tells whether they still count, and is never a request's
 * credential.
 */
export function credentialWithoutPolicy({ id, obtainedBy, renewable }: SessionRecord): Credential {
  return {
    type: STS_SESSION,
    id,
    obtainedBy,
    renewable,
    temporary: true,
    verify: (entities, now) => verifySession(entities, id, now),
  };
}
