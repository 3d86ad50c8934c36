import { showTime } from '../../../api/fields.js';
import type { SessionRequest, TemporaryCredentials } from '../../../api/sts.js';
import { actingAs } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { conflict, forbidden, invalid } from '../../../core/errors/refusal.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { stateAt } from '../../../policy/model/status.js';
import { callingIdentity, identityNamed } from '../../registry/identities/lookup.js';
import { type SessionRecord, STS_SESSION, sessions } from '../access-keys/records.js';
import { newKeyPair, SESSION_FORM } from '../access-keys/secrets.js';
import { authorizeToBecome, findOrigin, permitToBecome } from '../access-keys/session-credential.js';
import { packSessionPolicy } from './session-policy.js';
import { isActive, showSession } from './sessions.js';

/** Counted by who obtained them, so that one user of a role cannot use it up for the others. */
export const MAX_SESSIONS_PER_IDENTITY = 1000;
/** Each link is checked on each request. */
export const MAX_CHAIN = 5;

const temporary = (detail: string) => forbidden('TEMPORARY_CREDENTIALS', detail);

function identityToBecome({ entities, now }: UnitOfWork, caller: Caller, role: string | undefined): IdentityRecord {
  const identity = role === undefined ? callingIdentity(entities, caller) : identityNamed(entities, role);
  if (identity.id === caller.identityId) return identity;
  const { name, kind } = identity;
  if (kind !== 'service') throw invalid('NOT_A_ROLE', `role: "${name}" is a ${kind}; only a service can be assumed`);
  const state = stateAt(identity, now);
  if (state !== 'ACTIVE') throw conflict('WRONG_STATE', `"${name}" is ${state}, so it cannot be assumed`);
  return identity;
}

/** The temporary credentials that a caller's stem from, its own first. */
function chainOf(entities: Entities, { type, id }: { type: string; id: string }): SessionRecord[] {
  const session = type === STS_SESSION ? sessions.in(entities).get(id) : undefined;
  return session ? [session, ...chainOf(entities, session.origin)] : [];
}

function makeRoom(unit: UnitOfWork, holderId: string): void {
  const table = sessions.in(unit.entities);
  if (table.count('holder', holderId) < MAX_SESSIONS_PER_IDENTITY) return;
  const existing = table.findAll('holder', holderId);
  const ended = existing.filter((session) => !isActive(unit.entities, session, unit.now));
  if (existing.length - ended.length >= MAX_SESSIONS_PER_IDENTITY) {
    const detail = `you hold ${MAX_SESSIONS_PER_IDENTITY} temporary credentials; end some, or let them expire`;
    throw conflict('TOO_MANY_SESSIONS', detail);
  }
  for (const { id } of ended) unit.remove(sessions, id);
}

type Secrets = ReturnType<typeof newKeyPair>['stored'];

function stageSession(
  unit: UnitOfWork,
  caller: Caller,
  request: SessionRequest,
  policy: string | null,
  secrets: Secrets,
) {
  const { entities, now } = unit;
  const { credential, identityId, address } = caller;
  const identity = identityToBecome(unit, caller, request.role);
  const origin = { type: credential.type, id: credential.id, identityId, address };
  const found = findOrigin(entities, origin);
  if (!found) throw forbidden('NOT_ALLOWED', `a ${credential.type} cannot obtain temporary credentials`);

  const chain = chainOf(entities, credential);
  const [parent] = chain;
  if (chain.length >= MAX_CHAIN) throw temporary(`temporary credentials chain at most ${MAX_CHAIN} deep`);
  // A policy's variables would read another identity, and two policies cannot be written as one.
  if (credential.sessionPolicy && (identity.id !== identityId || (policy !== null && policy !== parent?.policy))) {
    throw temporary('credentials with a session policy obtain only more of the same: give no role and no other policy');
  }
  const holderId = parent?.holderId ?? identityId;
  makeRoom(unit, holderId);
  const session = unit.put(sessions, {
    ...secrets,
    ...obtainCredential(unit, identity),
    identityId: identity.id,
    holderId,
    name: request.sessionName,
    policy: parent?.policy ?? policy,
    bearer: request.bearer,
    origin,
    expiresAt: Math.min(now + request.durationSeconds * 1000, found.endsAt ?? Number.POSITIVE_INFINITY),
    createdAt: now,
  });
  recordLineage(unit, { kind: STS_SESSION, ...session });
  unit.audit(identity.id === identityId ? 'sts:GetSessionToken' : 'sts:AssumeRole', `identity:${identity.name}`, {
    accessKeyId: session.id,
    sessionName: session.name,
    expiration: showTime(session.expiresAt),
    policy: session.policy ?? undefined,
  });
  return session;
}

/** The one way to temporary credentials, for every protocol. */
export async function issueSession(core: Core, caller: Caller, request: SessionRequest): Promise<TemporaryCredentials> {
  const { replica, keyring, write, clock } = core;
  const wanted = request.role ?? callingIdentity(replica.entities, caller).name;
  const permit = (entities: Entities) => permitToBecome(entities, wanted);
  // Before any work on the policy, and so that refusals stay off the revision lock.
  authorizeToBecome(replica.entities, caller, wanted, clock());
  const policy = await packSessionPolicy(request.policy);
  // The new credentials end with the caller's, so for this write alone those need not be lasting ones.
  const bound = { ...caller, credential: { ...caller.credential, temporary: false } };
  const { session, secret, token } = await write(actingAs(bound, permit), async (unit) => {
    // Sealed within the write, so with the data key that holds when it commits.
    const { stored, ...secrets } = newKeyPair(keyring, SESSION_FORM);
    return { ...secrets, session: await stageSession(unit, caller, request, policy, stored) };
  });
  return { ...showSession(replica.entities, session, clock()), secretAccessKey: secret, sessionToken: token };
}
