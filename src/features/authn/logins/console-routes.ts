import { randomBytes } from 'node:crypto';
import { loginEndpoints as api, OIDC_CALLBACK_PATH, type Tokens } from '../../../api/logins.js';
import type { Caller } from '../../../core/callers/caller.js';
import { networkOf } from '../../../core/plugin/address.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { ownOrigin } from '../../../core/plugin/origin.js';
import { problem, problemReply } from '../../../core/plugin/problems.js';
import { type Incoming, jsonReply, Reply, type Route } from '../../../core/plugin/route.js';
import { oidcOf, sourceOfType } from '../sources/connectors.js';
import type { PendingCodeLogin } from '../sources/oidc/code-flow.js';
import { askSource, proveAtProvider } from '../sources/proof.js';
import { type Cookie, readCookie, requireOwnPage, setCookie } from './browser.js';
import { logIn, onClaimedName, type Wanted } from './log-in.js';
import type { PasswordChecks } from './password-checks.js';
import { inSession } from './provider-sessions.js';
import { logOut, readRefreshToken, refresh } from './refresh-tokens.js';
import { limitStarts, unfinishedLogins } from './unfinished.js';

const REFRESH: Cookie = { name: '__Host-certgate-refresh', sameSite: 'strict' };
/** Marks the browser that began an OIDC login. It has to come along on the way back from the provider's site. */
const BROWSER: Cookie = { name: '__Host-certgate-login', sameSite: 'lax' };

const redirect = (location: string, headers?: Reply['headers']) =>
  new Reply(303, undefined, { ...headers, location, 'referrer-policy': 'no-referrer' });

export function consoleRoutes(core: Core, checks: PasswordChecks): Route[] {
  const { replica, clock } = core;
  const unfinished = unfinishedLogins<PendingCodeLogin>(core, 'browser');
  const limit = limitStarts();

  const cookieFor = ({ refreshToken, sessionExpiresAt }: Tokens) =>
    setCookie(REFRESH, refreshToken, Date.parse(sessionExpiresAt) - clock());

  function replyWith(tokens: Tokens): Reply {
    const { refreshToken: _, ...access } = tokens;
    return jsonReply(200, access, cookieFor(tokens));
  }

  async function endCurrent(request: Incoming): Promise<void> {
    const shown = readRefreshToken(core, readCookie(request, REFRESH));
    if (!shown) return;
    await logOut(core, shown.loginId, request.address);
    await core.guardWait.inForce();
  }

  async function enter(proved: Caller, request: Incoming, wanted: Wanted = {}): Promise<Tokens> {
    const tokens = await logIn(core, proved, { ...wanted, inBrowser: true });
    // Its cookie is about to be overwritten, and then nobody could log it out.
    await endCurrent(request);
    return tokens;
  }

  async function finishOidc(request: Incoming): Promise<Reply> {
    const query = new URLSearchParams(request.url.replace(/^[^?]*/, ''));
    const begun = await unfinished.take(`${readCookie(request, BROWSER)} ${query.get('state')}`);
    const source = sourceOfType(replica.entities, begun.source, 'oidc');
    const ask = () => oidcOf(core, source).finishCodeLogin(begun.pending, query);
    const { answer, during } = await askSource(core, source, ask);
    const proved = await proveAtProvider(core, source, answer, during, request.address);
    const tokens = await enter(proved, request, { onBegun: inSession(source, answer.session) });
    return redirect(begun.returnTo ?? '/', cookieFor(tokens));
  }

  const routes: Route[] = [
    route(api.consoleLogin, {
      resource: onClaimedName,
      async answer({ body, request }) {
        requireOwnPage(request);
        return replyWith(await enter(await checks.prove(body, request.address), request));
      },
    }),
    route(api.consoleRefresh, {
      async answer({ request }) {
        requireOwnPage(request);
        const token = readCookie(request, REFRESH);
        // The sign-in page asks this whenever it opens. A thrown refusal would be written to the audit log.
        if (!token) return problemReply(problem(401, 'UNAUTHENTICATED', 'this browser is not logged in'));
        return replyWith(await refresh(core, token, true, request.address));
      },
    }),
    route(api.consoleLogout, {
      async answer({ request }) {
        requireOwnPage(request);
        await endCurrent(request);
        return jsonReply(200, { status: 'ok' }, setCookie(REFRESH, '', 0));
      },
    }),
    route(api.consoleStartOidc, {
      async answer({ body: { source: name, returnTo }, request }) {
        requireOwnPage(request);
        const redirectUri = ownOrigin(core.config, request) + OIDC_CALLBACK_PATH;
        const source = sourceOfType(replica.entities, name, 'oidc');
        await limit(networkOf(request.address));
        const { answer } = await askSource(core, source, () => oidcOf(core, source).startCodeLogin(redirectUri));
        const { url, pending } = answer;
        // Another tab's login may be under way with the present one.
        const browser =
          /^[\da-f]{64}$/.exec(readCookie(request, BROWSER) ?? '')?.[0] ?? randomBytes(32).toString('hex');
        await unfinished.keep(`${browser} ${pending.state}`, { source: name, pending, returnTo });
        return jsonReply(200, { url }, setCookie(BROWSER, browser, pending.expiresAt - clock()));
      },
    }),
    {
      method: 'GET',
      path: OIDC_CALLBACK_PATH,
      summary: 'Finish an OIDC login, and redirect to where it began or to /login?error=CODE',
      action: 'anonymous',
      accept: (request) => ({ answer: () => finishOidc(request) }),
      refuse: ({ code }) => redirect(`/login?error=${code}`),
    },
  ];
  return routes.map((one) => ({ ...one, listeners: ['public'] }));
}
