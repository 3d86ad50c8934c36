import { z } from 'zod';
import { issuedCertificate } from './certificates.js';
import { remedyFields, remedyOutcome } from './credentials.js';
import { endpoint } from './endpoint.js';
import { enrollment } from './enrollment.js';
import { csr, description, labels, name, pageOf, pageQuery, reference, secret, time, ttlSeconds } from './fields.js';
import { identity } from './identities.js';

export const password = z.string().max(1024);
export const ok = z.object({ status: z.literal('ok') });

/** Apps show a code in two halves, and some keyboards type wide digits. */
export const oneTimeCode = z
  .string('must be text, as a code may begin with 0')
  .max(64)
  .overwrite((text) => text.normalize('NFKC').replace(/[\s-]/g, ''));
const code = oneTimeCode.optional().describe("From the person's second factor, if they have one");

const passwordLogin = z.strictObject({
  username: reference,
  password: password.default('').describe('An empty one is wrong like any other'),
  source: reference.optional().describe('local unless given'),
  code,
});

export const wantedCertificate = { csr: csr.optional(), ttlSeconds: ttlSeconds.optional() };

const access = z.object({
  accessToken: z.string().describe('A JWT, for `Authorization: Bearer`'),
  expiresIn: z.int().describe('Seconds until the access token ends'),
  sessionExpiresAt: time.describe('No refresh succeeds after this'),
  username: z.string().describe("The identity's name"),
  requirePasswordChange: z.boolean().describe('The token is good only for changing the password'),
  requireSecondFactor: z.boolean().describe('The token is good only for enrolling a second factor'),
  isAdmin: z.boolean().describe('Whether the identity holds every action'),
});

const tokens = access.extend({ refreshToken: z.string().describe('Good for one refresh') });
export const login = tokens.extend(issuedCertificate.partial().shape);

export type Access = z.output<typeof access>;
export type Tokens = z.output<typeof tokens>;
export type Login = z.output<typeof login>;

const user = identity.extend({
  username: z.string(),
  userId: z.string().describe('The attribute userId, or else the name'),
  email: z.string().nullable().describe('The attribute email'),
  password: z
    .enum(['set', 'mustChange', 'withdrawn'])
    .describe('withdrawn: the user was given more than whoever set the password could give, so it needs a reset'),
});

export type User = z.output<typeof user>;

const tokenKey = z.object({ id: z.string(), createdAt: time });

/** Where an OIDC provider sends the browser back to. It redirects to `returnTo`, or to /login?error=CODE. */
export const OIDC_CALLBACK_PATH = '/v1/console/oidc/callback';

export const loginEndpoints = {
  listLoginSources: endpoint({
    method: 'GET',
    path: '/v1/login/sources',
    summary: 'List the sources that one can log in with, local first',
    action: 'anonymous',
    reply: pageOf(z.object({ name: z.string(), type: z.enum(['local', 'ldap', 'oidc']) })),
  }),
  login: endpoint({
    method: 'POST',
    path: '/v1/login',
    summary: 'Log in with a local or LDAP password. With a CSR, also get a certificate.',
    action: 'anonymous',
    body: passwordLogin.extend(wantedCertificate),
    reply: login,
  }),
  startDeviceLogin: endpoint({
    method: 'POST',
    path: '/v1/login/device',
    summary: 'Begin an OIDC login from a terminal',
    action: 'anonymous',
    body: z.strictObject({ source: reference }),
    reply: z.object({
      handle: z.string().describe('Secret; for polling'),
      userCode: z.string(),
      verificationUri: z.string(),
      verificationUriComplete: z.string().optional(),
      intervalSeconds: z.number(),
      expiresAt: time,
    }),
  }),
  pollDeviceLogin: endpoint({
    method: 'POST',
    path: '/v1/login/device/poll',
    summary: 'Finish an OIDC login from a terminal, once the person has agreed',
    action: 'anonymous',
    body: z.strictObject({ handle: secret, ...wantedCertificate }),
    reply: z.discriminatedUnion('status', [
      z.object({ status: z.literal('pending'), intervalSeconds: z.number() }),
      login.extend({ status: z.literal('done') }),
    ]),
  }),
  logout: endpoint({
    method: 'POST',
    path: '/v1/logout',
    summary: 'End the login whose certificate or token makes the call, and revoke its certificate',
    action: 'self:Logout',
    reply: ok,
  }),
  registerMachine: endpoint({
    method: 'POST',
    path: '/v1/machines',
    summary: 'Enrol a machine as its sponsor. It waits for approval like any other.',
    action: 'self:RegisterMachine',
    status: 202,
    takesCsrFile: true,
    body: z.strictObject({ csr, name: name.optional().describe("The CSR's CN unless given") }),
    reply: enrollment,
  }),
  getTokenKeys: endpoint({
    method: 'GET',
    path: '/.well-known/jwks.json',
    summary: 'The public keys that verify access tokens (RFC 7517)',
    action: 'anonymous',
    reply: z.object({ keys: z.array(z.record(z.string(), z.string())) }),
  }),
  rotateTokenKey: endpoint({
    method: 'POST',
    path: '/v1/token-keys/rotate',
    summary: 'Sign access tokens with a new key',
    action: 'iam:RotateTokenKey',
    body: z.strictObject({
      revokeOld: z.boolean().default(false).describe('Refuse the tokens of earlier keys now, not when they end'),
    }),
    reply: tokenKey,
  }),

  authLogin: endpoint({
    method: 'POST',
    path: '/admin/api/auth/login',
    summary: 'Log in with a password',
    action: 'anonymous',
    body: passwordLogin.extend({
      username: reference.optional(),
      user: reference.optional().describe('Another spelling of username'),
    }),
    reply: tokens,
  }),
  authRefresh: endpoint({
    method: 'POST',
    path: '/admin/api/auth/refresh',
    summary: 'Trade a refresh token for new tokens. Using one twice ends the login.',
    action: 'anonymous',
    body: z.strictObject({ refreshToken: secret }),
    reply: tokens,
  }),
  authLogout: endpoint({
    method: 'POST',
    path: '/admin/api/auth/logout',
    summary: 'End a login, given its refresh token or its access token, and revoke its certificate',
    action: 'anonymous',
    body: z.strictObject({ refreshToken: secret.optional() }),
    reply: ok,
  }),
  changePassword: endpoint({
    method: 'POST',
    path: '/admin/api/auth/change-password',
    summary: "Change the caller's password, which ends every login that was made with it",
    action: 'self:ChangePassword',
    body: z.strictObject({ oldPassword: password, newPassword: password, code }),
    reply: ok,
  }),

  createUser: endpoint({
    method: 'POST',
    path: '/admin/api/iam/users',
    summary: 'Create a person with a password; ACTIVE at once if the caller may approve',
    action: 'iam:CreateIdentity',
    status: 201,
    body: z
      .strictObject({
        username: name.optional(),
        userId: name
          .optional()
          .describe('The name, if there is no username. One that differs is kept as an attribute.'),
        password,
        description: description.optional(),
        email: labels.valueType.optional().describe('Kept as an attribute'),
        attributes: labels.optional(),
        role: reference.optional(),
        requirePasswordChange: z.boolean().default(false),
        reuseName: z.boolean().optional().describe('Take the name of a revoked identity'),
      })
      .refine(({ username, userId }) => username ?? userId, { path: ['username'], error: 'is required' }),
    reply: user,
  }),
  listUsers: endpoint({
    method: 'GET',
    path: '/admin/api/iam/users',
    summary: 'List the identities that have a password, by name',
    action: 'iam:ListIdentities',
    query: pageQuery,
    reply: pageOf(user),
  }),
  deleteUser: endpoint({
    method: 'DELETE',
    path: '/admin/api/iam/users/{username}',
    summary: 'Revoke a person',
    action: 'iam:RevokeIdentity',
    status: 204,
  }),
  resetPassword: endpoint({
    method: 'POST',
    path: '/admin/api/iam/users/{username}/reset-password',
    summary: 'Give a local person a password that they must change, and end their logins',
    action: 'iam:SetPassword',
    body: z
      .strictObject({
        password: password.optional().describe('A random one unless given'),
        compromised: z.boolean().default(false).describe("Also end all that was obtained with the person's passwords"),
        ...remedyFields,
      })
      .refine(({ compromised, since }) => compromised || since === undefined, {
        path: ['since'],
        error: 'goes only with compromised',
      }),
    reply: ok.extend({
      password: z.string().optional().describe('The random one, shown once'),
      ...remedyOutcome.partial().shape,
    }),
  }),

  // The console's routes keep the refresh token in a cookie that scripts cannot read, and refuse other sites' pages.
  consoleLogin: endpoint({
    method: 'POST',
    path: '/v1/console/login',
    summary: 'Log a browser in with a local or LDAP password',
    action: 'anonymous',
    body: passwordLogin,
    reply: access,
  }),
  consoleRefresh: endpoint({
    method: 'POST',
    path: '/v1/console/refresh',
    summary: "Give an access token for the browser's login; 401 if it has none. Tabs may call it at once.",
    action: 'anonymous',
    reply: access,
  }),
  consoleLogout: endpoint({
    method: 'POST',
    path: '/v1/console/logout',
    summary: "End the browser's login, if it has one",
    action: 'anonymous',
    reply: ok,
  }),
  consoleStartOidc: endpoint({
    method: 'POST',
    path: '/v1/console/oidc/start',
    summary: 'Begin an OIDC login. Send the browser to `url`; once it is back at `returnTo`, refresh.',
    action: 'anonymous',
    body: z.strictObject({
      source: reference,
      returnTo: z
        .string()
        .max(2048)
        .regex(/^\/(?!\/)[!-[\]-~]*$/, 'must be a path on this site, percent-encoded')
        .default('/'),
    }),
    reply: z.object({ url: z.string() }),
  }),
};
