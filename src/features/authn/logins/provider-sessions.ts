import { LruMap } from 'toad-cache';
import { invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { Reply, type Route } from '../../../core/plugin/route.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { oidcOf, sourceOfType } from '../sources/connectors.js';
import type { Logout } from '../sources/oidc/logout-token.js';
import type { ProviderSession } from '../sources/oidc/relying-party.js';
import { actorFor } from '../sources/people.js';
import { askSource } from '../sources/proof.js';
import { linkId, links, type SourceRecord } from '../sources/tables.js';
import { endLogin } from './logins.js';
import { type LoginRecord, loginRecords } from './tables.js';

// OpenID Connect Back-Channel Logout 1.0: a provider ends the logins that stem from its sessions.

declare module '../../../core/db/tables.js' {
  interface Tables {
    providerSessions: { loginId: string; source: string; sid: string | null; issuedAt: Date };
  }
}

const NO_STORE = { 'cache-control': 'no-store' };

/** For `Wanted.onBegun`: ties a login, in the write that begins it, to the provider's session. */
export const inSession =
  (source: SourceRecord, { sid, issuedAt }: ProviderSession) =>
  ({ tx }: UnitOfWork, login: LoginRecord) =>
    tx
      .insertInto('providerSessions')
      .values({ loginId: login.id, source: source.id, sid: sid ?? null, issuedAt: new Date(issuedAt) })
      .execute();

/** A login whose session is not known may stem from any, so it ends with each. One that began later does not. */
async function loginsEndedBy(
  { entities, tx }: Pick<UnitOfWork, 'entities' | 'tx'>,
  source: SourceRecord,
  logout: Logout,
) {
  const { sid, externalId, issuedAt } = logout;
  const sessions = tx.selectFrom('providerSessions').selectAll().where('source', '=', source.id);
  const logins = loginRecords.in(entities);
  if (externalId === undefined) {
    const rows = await sessions.where('sid', '=', sid ?? '').execute();
    return rows.flatMap((row) => (Number(row.issuedAt) <= issuedAt && logins.get(row.loginId)) || []);
  }
  const own = logins.findAll('identity', links.in(entities).get(linkId(source, externalId))?.identityId ?? '');
  if (own.length === 0) return [];
  const ids = own.map(({ id }) => id);
  const rows = await sessions.where('loginId', 'in', ids).execute();
  const spared = rows.filter((row) => Number(row.issuedAt) > issuedAt || (sid && row.sid && row.sid !== sid));
  return own.filter(({ id }) => !spared.some(({ loginId }) => loginId === id));
}

export function backchannelLogoutRoute(core: Core): Route {
  const { replica } = core;
  const seen = new LruMap<true>(10_000);

  async function logOut(name: string, token: string, address: string | null): Promise<void> {
    const source = sourceOfType(replica.entities, name, 'oidc');
    const { answer: logout } = await askSource(core, source, () => oidcOf(core, source).verifyLogoutToken(token));
    const key = `${name} ${logout.jti}`;
    if (seen.get(key)) return;
    const end = async (unit: UnitOfWork) => {
      for (const login of await loginsEndedBy(unit, source, logout)) {
        const target = `identity:${unit.entities.identities.get(login.identityId)?.name}`;
        unit.audit('self:Logout', target, { reason: 'logged out at the provider', login: login.id });
        endLogin(unit, login, 'cessationOfOperation');
      }
    };
    await replica.current();
    // Most sessions at a provider never led to a login here, and those need not wait for the revision lock.
    const found = await loginsEndedBy({ entities: replica.entities, tx: core.db }, source, logout);
    if (found.length > 0)
      await core.write({ ...actorFor(name, address), replyWaits: true }, end, { action: 'self:Logout' });
    // Another node may just have ended them, and the reply must wait for that change too.
    else await replica.current();
    seen.set(key, true);
  }

  return {
    method: 'POST',
    path: '/v1/login/sources/{name}/backchannel-logout',
    summary: "End the logins that an OIDC provider's logout token names, and their certificates",
    action: 'anonymous',
    listeners: ['public'],
    takesAccessAway: true,
    accept(request) {
      const [token, another] = new URLSearchParams(request.body.toString()).getAll('logout_token');
      if (!token || another) throw invalid('INVALID_REQUEST', 'the body must be a form with one logout_token');
      const answer = async () => {
        await logOut(request.params.name ?? '', token, request.address);
        return new Reply(200, undefined, NO_STORE);
      };
      return { answer };
    },
    // Section 2.8 has one status for every fault. An outage keeps its own, so that the provider may try again.
    refuse: ({ status, detail }) =>
      new Reply(
        status >= 500 || status === 429 ? status : 400,
        JSON.stringify({ error: 'invalid_request', error_description: detail }),
        { ...NO_STORE, 'content-type': 'application/json' },
      ),
  };
}
