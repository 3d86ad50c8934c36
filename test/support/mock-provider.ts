import { hash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';

const [CLIENT_ID, SECRET] = ['certgate', 'secret'];
const [BASIC, POST] = ['client_secret_basic', 'client_secret_post'];
const STANDARD_SCOPES = ['openid', 'profile', 'email', 'offline_access'];

const STANDARD = {
  /** The ways of client authentication that it lists, and those that its device endpoint takes. */
  methods: [BASIC, POST],
  deviceMethods: [BASIC, POST],
  offeredScopes: STANDARD_SCOPES,
  allowedScopes: STANDARD_SCOPES,
  echo: (scopes) => scopes.join(' '),
  deviceReply: (address) => ({ verification_uri: address, interval: 5 }),
  deviceNeedsPkce: false,
  pending: [400, 'authorization_pending'],
  denied: [400, 'access_denied'],
  refusedRefresh: [400, 'invalid_grant'],
  givesRefreshToken: (request) => request.scopes.includes('offline_access'),
  inIdToken: (claims) => claims,
  userinfo: (claims) => [200, claims],
};

const WITH_GROUPS = [...STANDARD_SCOPES, 'groups'];
const withoutGroups = ({ groups: _, ...claims }) => claims;

/** How each provider departs from the standards. */
export const HABITS = {
  google: {
    methods: [POST, BASIC],
    offeredScopes: ['openid', 'email', 'profile'],
    allowedScopes: ['openid', 'email', 'profile'],
    echo: (scopes) => scopes.join(' ').replace(/email|profile/g, 'https://www.googleapis.com/auth/userinfo.$&'),
    deviceReply: (address) => ({ verification_url: address, interval: 5 }),
    pending: [428, 'authorization_pending'],
    denied: [403, 'access_denied'],
    givesRefreshToken: ({ access_type, redirect_uri }) => access_type === 'offline' || !redirect_uri,
  },
  /** With a client that requires PKCE, in a realm whose scope "groups" the client was not given. */
  keycloak: { deviceNeedsPkce: true, offeredScopes: WITH_GROUPS },
  'ad-fs': {
    methods: [POST, BASIC],
    deviceReply: (address) => ({ verification_url: address, interval: '5' }),
    userinfo: () => [401, {}],
  },
  'entra-id': {
    methods: [POST, 'private_key_jwt', BASIC],
    echo: (scopes) => scopes.filter((scope) => scope !== 'offline_access').join(' '),
    denied: [400, 'authorization_declined'],
    inIdToken: (claims) =>
      claims.groups?.length > 200 ? { ...withoutGroups(claims), _claim_names: { groups: 'src1' } } : claims,
    userinfo: ({ sub }) => [200, { sub }],
  },
  okta: { offeredScopes: WITH_GROUPS, allowedScopes: WITH_GROUPS, deviceMethods: [BASIC], inIdToken: withoutGroups },
  dex: {
    offeredScopes: WITH_GROUPS,
    allowedScopes: WITH_GROUPS,
    deviceMethods: [POST],
    echo: () => undefined,
    pending: [401, 'authorization_pending'],
    refusedRefresh: [400, 'invalid_request'],
  },
};

/** A provider on loopback with the given habits. It takes no pushed requests, and leaves empty claims out. */
export async function startMockProvider(own) {
  const habits = { ...STANDARD, ...own };
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const users = new Map();
  /** By code, device code and token: the request, and once it is answered `sub` or `denied`. */
  const grants = new Map();
  const error = ([status, code]) => [status, { error: code }];
  const keep = (grant) => {
    const code = randomUUID();
    grants.set(code, grant);
    return code;
  };
  const requestOf = (parameters) => ({ ...Object.fromEntries(parameters), scopes: parameters.get('scope').split(' ') });
  const isAllowed = ({ scopes }) => scopes.every((scope) => habits.allowedScopes.includes(scope));

  function claimsOf({ sub, scopes }) {
    const claims = Object.entries(users.get(sub)).filter(([, value]) => value.length !== 0);
    const hidesGroups = habits.allowedScopes.includes('groups') && !scopes.includes('groups');
    const all = { ...Object.fromEntries(claims), sub };
    return hidesGroups ? withoutGroups(all) : all;
  }

  const idToken = (grant) =>
    new SignJWT({ ...habits.inIdToken(claimsOf(grant)), nonce: grant.nonce })
      .setProtectedHeader({ alg: 'ES256' })
      .setIssuer(issuer)
      .setAudience(CLIENT_ID)
      .setIssuedAt(grant.iat)
      .setExpirationTime('1h')
      .sign(privateKey);

  async function token(form) {
    const refreshing = form.has('refresh_token');
    const grant = grants.get(form.get('code') ?? form.get('device_code') ?? form.get('refresh_token'));
    if (refreshing && !users.has(grant?.sub)) return error(habits.refusedRefresh);
    if (!grant) return error([400, 'invalid_grant']);
    if (!grant.sub) return error(grant.denied ? habits.denied : habits.pending);
    const challenge = hash('sha256', form.get('code_verifier') ?? '', 'base64url');
    if (!refreshing && grant.code_challenge && grant.code_challenge !== challenge) return error([400, 'invalid_grant']);
    const refresh_token = habits.givesRefreshToken(grant) ? keep(grant) : undefined;
    const [id_token, scope] = [await idToken(grant), habits.echo(grant.scopes)];
    return [200, { token_type: 'Bearer', access_token: keep(grant), id_token, refresh_token, scope }];
  }

  function device(form, method) {
    const request = requestOf(form);
    if (!habits.deviceMethods.includes(method)) return error([401, 'invalid_client']);
    if (habits.deviceNeedsPkce && !request.code_challenge_method) return error([400, 'invalid_request']);
    if (!isAllowed(request)) return error([400, 'invalid_scope']);
    const code = keep(request);
    return [200, { device_code: code, user_code: code, expires_in: 1800, ...habits.deviceReply(`${issuer}/verify`) }];
  }

  async function answer({ url, headers: { authorization = '' } }, form) {
    const isBasic = authorization === `Basic ${btoa(`${CLIENT_ID}:${SECRET}`)}`;
    const method = isBasic ? BASIC : form.get('client_secret') === SECRET && POST;
    if (url === '/token') return method ? token(form) : error([401, 'invalid_client']);
    if (url === '/device') return device(form, method);
    if (url === '/userinfo') return habits.userinfo(claimsOf(grants.get(authorization.split(' ')[1])));
    if (url === '/keys') return [200, { keys: [await exportJWK(publicKey)] }];
    const metadata = {
      issuer,
      authorization_endpoint: `${issuer}/authorize`,
      token_endpoint: `${issuer}/token`,
      device_authorization_endpoint: `${issuer}/device`,
      userinfo_endpoint: `${issuer}/userinfo`,
      jwks_uri: `${issuer}/keys`,
      scopes_supported: habits.offeredScopes,
      token_endpoint_auth_methods_supported: habits.methods,
      id_token_signing_alg_values_supported: ['ES256'],
    };
    return [200, metadata];
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request, new URLSearchParams(await text(request)));
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer = `http://127.0.0.1:${server.address().port}`;

  return {
    settings: (overrides = {}) => ({ type: 'oidc', issuer, clientId: CLIENT_ID, clientSecret: SECRET, ...overrides }),
    addUser: (sub, claims) => void users.set(sub, claims),
    changeUser: (sub, claims) => void Object.assign(users.get(sub), claims),
    disableUser: (sub) => void users.delete(sub),
    /** Gives the URL that the browser would be sent back to. */
    completeLogin(url, sub) {
      const request = requestOf(new URL(url).searchParams);
      const result = isAllowed(request) ? { code: keep({ ...request, sub }) } : { error: 'invalid_scope' };
      return new URL(`?${new URLSearchParams({ ...result, state: request.state })}`, request.redirect_uri);
    },
    completeDeviceLogin: (code, sub, { deny = false } = {}) =>
      void Object.assign(grants.get(code), deny ? { denied: true } : { sub }),
    /** One that was issued a moment after now, so that it is newer than any login. */
    idToken: (sub) => idToken({ sub, scopes: habits.allowedScopes, iat: Math.ceil(Date.now() / 1000) }),
    async destroy() {
      server.close();
      server.closeAllConnections();
      await once(server, 'close');
    },
  };
}
