import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { RevocationReason } from '../../../../ca/index.js';
import type { Caller, Credential } from '../../../core/callers/caller.js';
import { CERTIFICATE } from '../../../core/callers/certificate-credential.js';
import { certificates } from '../../../core/db/entity-tables.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { revokeCertificate } from '../../pki/certificates/revoke.js';
import { type LoginRecord, loginRecords } from './tables.js';

export const LOGIN = 'login';

/** Logins are held in memory, so one person cannot have any number of them. */
const MAX_LOGINS_EACH = 1000;

export const loginEnded = () => unauthenticated('LOGIN_ENDED', 'the login has ended; log in again');

export function loginsOf(unit: UnitOfWork, identityId: string): LoginRecord[] {
  const stored = loginRecords.in(unit.entities).findAll('identity', identityId);
  return stored.flatMap(({ id }) => unit.current(loginRecords, id) ?? []);
}

/** The login whose token or certificate this is. */
export function loginBehind(entities: Entities, { type, id }: Credential): LoginRecord | undefined {
  const logins = loginRecords.in(entities);
  return type === LOGIN ? logins.get(id) : type === CERTIFICATE ? logins.find('serial', id) : undefined;
}

/** The person behind a login. `check` adds what depends on the token that was shown. */
export function callerOfLogin(login: LoginRecord, address: string | null, check?: Credential['verify']): Caller {
  const { id, identityId, obtainedBy, mustChangePassword, mustEnrollSecondFactor, expiresAt } = login;
  const verify: Credential['verify'] = (entities, now) => {
    if (!loginRecords.in(entities).get(id) || expiresAt <= now) throw loginEnded();
    check?.(entities, now);
  };
  return {
    identityId,
    address,
    credential: { type: LOGIN, id, obtainedBy, renewable: false, mustChangePassword, mustEnrollSecondFactor, verify },
  };
}

/** Whether a login has to change its password or enrol a second factor before it is good for anything else. */
export const isRestricted = (login: Pick<Credential, 'mustChangePassword' | 'mustEnrollSecondFactor'>): boolean =>
  !!(login.mustChangePassword || login.mustEnrollSecondFactor);

export interface NewLogin {
  readonly inBrowser: boolean;
  readonly lifeMs: number;
  readonly certificate: { readonly serial: string; readonly notAfter: string } | undefined;
}

/** Stages a login for someone whom a password or a source has just proved. */
export function beginLogin(
  unit: UnitOfWork,
  proved: Caller,
  { inBrowser, lifeMs, certificate }: NewLogin,
): LoginRecord {
  const { identityId, credential } = proved;
  const { now } = unit;
  if (loginRecords.in(unit.entities).count('identity', identityId) >= MAX_LOGINS_EACH) {
    const soonest = loginsOf(unit, identityId).reduce((a, b) => (b.keepUntil < a.keepUntil ? b : a));
    endLogin(unit, soonest, 'superseded');
  }
  const id = randomUUID();
  // Whoever has a login's key has its refresh token too, so the login descends from its certificate.
  const { obtainedBy } = credential;
  recordLineage(unit, { kind: LOGIN, id, identityId, obtainedBy, secondParentId: certificate?.serial });
  return unit.put(loginRecords, {
    id,
    identityId,
    obtainedBy,
    mustChangePassword: credential.mustChangePassword ?? false,
    byPassword: credential.type !== 'oidc',
    secondFactorId: credential.secondFactorId ?? null,
    mustEnrollSecondFactor: credential.mustEnrollSecondFactor ?? false,
    inBrowser,
    refreshes: 0,
    refreshedAt: null,
    serial: certificate?.serial ?? null,
    createdAt: now,
    expiresAt: now + lifeMs,
    keepUntil: Math.max(now + lifeMs, certificate ? Date.parse(certificate.notAfter) : 0),
  });
}

export function endLogin(unit: UnitOfWork, { id, serial }: LoginRecord, reason: RevocationReason): void {
  unit.remove(loginRecords, id);
  const certificate = serial === null ? undefined : unit.current(certificates, serial);
  if (certificate?.revokedAt === null && certificate.notAfter >= unit.now) revokeCertificate(unit, certificate, reason);
}

/** Whoever has a login's key has its refresh token too, which is saved beside it. */
export const endLoginsOfRevoked: WriteRule = (unit) => {
  for (const { id: serial, after } of unit.changes(certificates)) {
    const login = after?.revokedAt === null ? undefined : loginRecords.in(unit.entities).find('serial', serial);
    if (login) unit.remove(loginRecords, login.id);
  }
};

/** A login's certificate has the same provenance, so the rule that picks the one picks the other. */
export const loginKind: CredentialKind = {
  name: LOGIN,
  listAction: 'iam:ListAccessKeys',
  sharesSecret: false,
  rows: () => ({ from: sql`logins` }),
  end(unit, logins) {
    const ids = logins.flatMap(({ id }) => (unit.current(loginRecords, id) ? id : []));
    for (const id of ids) unit.remove(loginRecords, id);
    return ids;
  },
};
