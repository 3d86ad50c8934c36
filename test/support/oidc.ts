import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { decodeJwt, exportJWK, generateKeyPair, SignJWT } from 'jose';
import Provider from 'oidc-provider';
import { createMemoryAdapter } from 'oidc-provider/lib/adapters/memory_adapter.js';
import { Agent, fetch } from 'undici';
import { privateTls } from './source-servers.js';

// The provider is on loopback, so a proxy of the machine that runs the tests must not be asked for it.
delete process.env.HTTPS_PROXY;
delete process.env.https_proxy;

const CLIENT_SECRET = 'a secret: with +/% in it';

/** The provider's own pages load fonts from the internet, so these stand in for them. */
const page = (title, body = '') => `<!doctype html><html lang="en"><title>${title}</title><h1>${title}</h1>${body}`;
const formPage = (ctx, form, id) => {
  ctx.body = page('Connect a device', `${form}<button form="${id}">Continue</button>`);
};
const LOGIN_PAGE = page(
  'Test provider',
  `<form method="post"><label>Account <input name="login"></label>
  <button>Sign in</button><button name="deny" value="yes">Deny</button></form>`,
);

async function signingKey(kid = randomUUID()) {
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  return { privateKey, jwk: { ...(await exportJWK(privateKey)), kid } };
}

/**
 * A real oidc-provider on loopback, under a CA of its own. End it with `destroy`. In a browser, its login page has a
 * field "Account" for the subject, and the buttons "Sign in" and "Deny". Its clients are "certgate", with a secret,
 * and "public". The options can be changed later with `configure`:
 * - redirectUris: those that the clients may use
 * - userinfoOnly: the claims that are kept out of ID tokens
 * - claims: the names of further claims that users may have
 * - deviceFlow, pushedRequests: whether they are offered
 * - echoScope: whether token replies say which scope was granted
 * - withheld: the scopes that users do not consent to
 * - idTokenSeconds: how long ID tokens last
 * - logout: `{uri, ca}`, where `logOut` sends its tokens
 */
export async function startOidc({ tls = true, ...initial } = {}) {
  const options = {
    redirectUris: ['https://localhost/callback'],
    userinfoOnly: [],
    claims: [],
    deviceFlow: true,
    pushedRequests: true,
    echoScope: true,
    withheld: [],
    idTokenSeconds: 600,
    ...initial,
  };
  const users = new Map();
  const requests = [];
  const faults = new Map();
  const adapter = createMemoryAdapter();
  const { ca, ...credentials } = await privateTls();
  let key = await signingKey();
  let provider;
  let answer;
  let lastTokens;

  async function interact(request, response) {
    const { params } = await provider.interactionDetails(request, response);
    if (request.method === 'GET') return response.setHeader('content-type', 'text/html').end(LOGIN_PAGE);
    const form = new URLSearchParams(await text(request));
    const accountId = form.get('login');
    if (form.has('deny') || !users.has(accountId) || users.get(accountId).disabled) {
      return provider.interactionFinished(request, response, { error: 'access_denied' });
    }
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    for (const scope of options.withheld) grant.rejectOIDCScope(scope);
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  }

  function handle(request, response) {
    const [path] = request.url.split('?');
    requests.push(path);
    if (faults.has(path)) return faults.get(path)(request, response);
    if (!path.startsWith('/interaction/')) return answer(request, response);
    return interact(request, response).catch((error) => response.writeHead(400).end(String(error)));
  }

  const server = tls ? createHttpsServer(credentials, handle) : createHttpServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const issuer = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;

  function configure(changes = {}) {
    Object.assign(options, changes);
    const grants = [
      'authorization_code',
      'refresh_token',
      ...(options.deviceFlow ? ['urn:ietf:params:oauth:grant-type:device_code'] : []),
    ];
    const { logout } = options;
    const client = {
      redirect_uris: options.redirectUris,
      grant_types: grants,
      ...(logout && { backchannel_logout_uri: logout.uri, backchannel_logout_session_required: true }),
    };
    provider = new Provider(issuer, {
      clients: [
        { ...client, client_id: 'certgate', client_secret: CLIENT_SECRET },
        { ...client, client_id: 'public', token_endpoint_auth_method: 'none' },
      ],
      adapter,
      jwks: { keys: [key.jwk] },
      cookies: { keys: [issuer] },
      rotateRefreshToken: true,
      // Its only calls are to the test's own server, on loopback and under a private CA.
      fetch: (url, { method, headers, body }) =>
        fetch(url, {
          method,
          headers: [...headers],
          body: String(body),
          dispatcher: new Agent({ connect: { ca: logout.ca }, pipelining: 0 }),
        }),
      pkce: { required: () => true },
      ttl: {
        AccessToken: 600,
        DeviceCode: 600,
        Grant: 600,
        IdToken: options.idTokenSeconds,
        RefreshToken: 600,
        Interaction: 600,
        Session: 600,
      },
      conformIdTokenClaims: false,
      claims: {
        email: ['email', 'email_verified'],
        groups: ['groups'],
        profile: ['name', 'preferred_username', 'department', ...options.claims],
      },
      findAccount(_ctx, sub) {
        const user = users.get(sub);
        const claims = (use) =>
          Object.entries(user.claims).filter(([name]) => use === 'userinfo' || !options.userinfoOnly.includes(name));
        if (!user || user.disabled) return undefined;
        return { accountId: sub, claims: (use) => ({ ...Object.fromEntries(claims(use)), sub }) };
      },
      renderError(ctx, { error }) {
        ctx.body = page(`Error: ${error}`);
      },
      features: {
        backchannelLogout: { enabled: true },
        devInteractions: { enabled: false },
        pushedAuthorizationRequests: { enabled: options.pushedRequests },
        deviceFlow: {
          enabled: options.deviceFlow,
          userCodeInputSource: (ctx, form) => formPage(ctx, form, 'op.deviceInputForm'),
          userCodeConfirmSource: (ctx, form) => formPage(ctx, form, 'op.deviceConfirmForm'),
          successSource(ctx) {
            ctx.body = page('Signed in');
          },
        },
      },
    });
    provider.use(async (ctx, next) => {
      await next();
      if (ctx.path !== '/token') return;
      if (!options.echoScope) delete ctx.body.scope;
      if (ctx.body.access_token) lastTokens = ctx.body;
    });
    answer = provider.callback();
  }
  configure();

  const dispatcher = new Agent({ connect: { ca }, pipelining: 0 });

  /** Follows redirects and submits forms as a browser would, until it leaves the provider or has answered the login. */
  async function walk(start, fields) {
    const cookies = new Map();
    let [url, body, answered] = [new URL(start), undefined, false];
    for (let step = 0; url.origin === issuer; step++) {
      const headers = { cookie: [...cookies.values()].join('; ') };
      const reply = await fetch(url, { dispatcher, redirect: 'manual', method: body ? 'POST' : 'GET', headers, body });
      for (const cookie of reply.headers.getSetCookie()) cookies.set(cookie.split('=')[0], cookie.split(';')[0]);
      const [html, location] = [await reply.text(), reply.headers.get('location')];
      if (location) {
        [url, body] = [new URL(location, url), undefined];
        continue;
      }
      if (answered) break;
      if (!html.includes('<form') || step > 10) throw new Error(`the provider stopped at ${url.pathname}: ${html}`);
      answered = html === LOGIN_PAGE;
      const hidden = [...html.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)].map((found) => found.slice(1));
      body = new URLSearchParams({ ...fields, ...Object.fromEntries(hidden) });
      url = new URL(/action="([^"]+)"/.exec(html)?.[1] ?? url, url);
    }
    return url;
  }

  async function stop() {
    if (!server.listening) return;
    const closed = once(server.close(), 'close');
    server.closeAllConnections();
    await closed;
  }

  return {
    issuer,
    caCertificate: ca,
    /** The body of a source for this provider. */
    settings: (overrides = {}) => ({
      type: 'oidc',
      issuer,
      clientId: 'certgate',
      clientSecret: CLIENT_SECRET,
      ...(tls && { caCertificate: ca }),
      ...overrides,
    }),
    configure,
    /** The path of every request so far. */
    requests,
    /** Set a path, such as /token, /me or /jwks, to a request handler that answers in the provider's place. */
    faults,
    /** Groups are the claim `groups`. */
    addUser: (sub, claims = { preferred_username: sub }) => void users.set(sub, { claims: { ...claims } }),
    changeUser: (sub, claims) => void Object.assign(users.get(sub).claims, claims),
    disableUser: (sub) => void Object.assign(users.get(sub), { disabled: true }),
    enableUser: (sub) => void Object.assign(users.get(sub), { disabled: false }),
    deleteUser: (sub) => void users.delete(sub),
    /** Answers the login at an authorization URL. Gives the URL that the browser would be sent back to, unvisited. */
    completeLogin: (url, sub, { deny = false } = {}) => walk(url, { login: sub, ...(deny && { deny: 'yes' }) }),
    /** Enters a device login's code, and answers the login. */
    completeDeviceLogin: (userCode, sub, { deny = false } = {}) =>
      walk(`${issuer}/device`, { user_code: userCode, login: sub, ...(deny && { deny: 'yes' }) }),
    /** An ID token under the provider's key, with the claims of the user `sub` and then `claims`. */
    idToken(sub, claims = {}, header = {}) {
      const iat = Math.floor(Date.now() / 1000);
      return new SignJWT({
        ...users.get(sub)?.claims,
        iss: issuer,
        aud: 'certgate',
        sub,
        iat,
        exp: iat + 600,
        ...claims,
      })
        .setProtectedHeader({ alg: 'RS256', kid: key.jwk.kid, ...header })
        .sign(key.privateKey);
    },
    lastSid: () => decodeJwt(lastTokens.id_token).sid,
    lastRefreshToken: () => lastTokens.refresh_token,
    /** Has the provider send its back-channel logout for one session. */
    logOut: async (sub, sid) => (await provider.Client.find('certgate')).backchannelLogout(sub, sid),
    /** Withdraws the signing key for a new one. */
    async rotateKey({ sameId = false } = {}) {
      key = await signingKey(sameId ? key.jwk.kid : undefined);
      configure();
    },
    stop,
    async start() {
      if (!server.listening) await once(server.listen(port, '127.0.0.1'), 'listening');
    },
    destroy: stop,
  };
}
