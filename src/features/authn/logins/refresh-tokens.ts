import { createHmac, hkdfSync, timingSafeEqual } from 'node:crypto';
import type { Tokens } from '../../../api/logins.js';
import { admit } from '../../../core/callers/authorize.js';
import type { Actor } from '../../../core/callers/caller.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { grantAccess } from './access-tokens.js';
import { callerOfLogin, endLogin, loginEnded } from './logins.js';
import { type LoginRecord, loginRecords } from './tables.js';

const FORMAT = /^cgrt_([\da-f-]{36})_(\d{1,9})_([\da-f]{64})$/;

/** Tabs share one cookie and may send it at the same moment, so it stays as it is for this long after a rotation. */
const SHARED_COOKIE_MS = 30_000;

interface Shown {
  readonly loginId: string;
  readonly refreshes: number;
}

/** A token is a MAC of its login and its place in the family. So none is stored, and an old one is still known as ours. */
function macOf({ keyring }: Core, { loginId, refreshes }: Shown): string {
  const key = Buffer.from(hkdfSync('sha256', keyring.data.current, '', 'certgate refresh tokens', 32));
  return createHmac('sha256', key).update(`${loginId} ${refreshes}`).digest('hex');
}

/** Undefined unless we made this token. */
export function readRefreshToken(core: Core, token: string | undefined): Shown | undefined {
  const [, loginId, refreshes, mac] = FORMAT.exec(token?.trim() ?? '') ?? [];
  if (!loginId || !mac) return undefined;
  const shown = { loginId, refreshes: Number(refreshes) };
  return timingSafeEqual(Buffer.from(mac), Buffer.from(macOf(core, shown))) ? shown : undefined;
}

export const invalidRefreshToken = () => unauthenticated('INVALID_TOKEN', 'the refresh token is not valid');

export async function tokensFor(core: Core, login: LoginRecord): Promise<Tokens> {
  const { id: loginId, refreshes } = login;
  const refreshToken = `cgrt_${loginId}_${refreshes}_${macOf(core, { loginId, refreshes })}`;
  return { ...(await grantAccess(core, login)), refreshToken };
}

/** Asks nothing more of the person, so that even a suspended one's login can be ended. */
function holderOf(login: LoginRecord, address: string | null): Actor {
  return { type: 'caller', caller: callerOfLogin(login, address), recheck() {} };
}

function record(unit: UnitOfWork, action: string, { identityId }: LoginRecord, reason?: string): void {
  unit.audit(action, `identity:${unit.entities.identities.get(identityId)?.name}`, { reason });
}

/** It leaves the wait for synchronous guards to its caller. */
export async function logOut({ replica, write }: Core, loginId: string, address: string | null): Promise<void> {
  const login = loginRecords.in(replica.entities).get(loginId);
  if (!login) return;
  const end = (unit: UnitOfWork) => {
    if (!unit.current(loginRecords, loginId)) return;
    record(unit, 'self:Logout', login);
    endLogin(unit, login, 'cessationOfOperation');
  };
  await write({ ...holderOf(login, address), replyWaits: true }, end, { action: 'self:Logout' });
}

/** RFC 9700 section 4.14.2: a token that comes twice has been copied, and nobody can tell which bearer is the thief. */
export async function refresh(core: Core, token: string, inBrowser: boolean, address: string | null): Promise<Tokens> {
  const shown = readRefreshToken(core, token);
  if (!shown) throw invalidRefreshToken();
  const known = loginRecords.in(core.replica.entities).get(shown.loginId);
  if (!known || known.expiresAt <= core.clock()) throw loginEnded();
  if (known.inBrowser !== inBrowser) throw invalidRefreshToken();

  const rotate = (unit: UnitOfWork) => {
    const login = unit.current(loginRecords, known.id);
    if (!login) throw loginEnded();
    const behind = login.refreshes - shown.refreshes;
    const shared = inBrowser && login.refreshedAt !== null && unit.now - login.refreshedAt < SHARED_COOKIE_MS;
    if (behind !== 0 && !(shared && behind === 1)) {
      record(unit, 'self:Logout', login, 'a refresh token was used twice');
      endLogin(unit, login, 'privilegeWithdrawn');
      return undefined;
    }
    admit(unit.entities, callerOfLogin(login, address), unit.now);
    if (shared) return login;
    record(unit, 'self:RefreshLogin', login);
    return unit.put(loginRecords, { ...login, refreshes: login.refreshes + 1, refreshedAt: unit.now });
  };
  const login = await core.write(holderOf(known, address), rotate);
  if (!login) throw unauthenticated('TOKEN_REUSED', 'the refresh token was used before, so the login has been ended');
  return tokensFor(core, login);
}
