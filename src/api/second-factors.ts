import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { reason, reference, time } from './fields.js';
import { login, ok, oneTimeCode, password, wantedCertificate } from './logins.js';

/** A token or a key that was stolen is not enough to change a second factor. */
const proof = z.strictObject({
  password,
  username: reference.optional().describe("The name that you log in with, if that is not your identity's"),
});

const secondFactorStatus = z.object({
  state: z
    .enum(['none', 'enrolled', 'withdrawn'])
    .describe('withdrawn: a remedy ended it, and the password is refused until a manager resets the factor'),
  enrolledAt: time.nullable(),
  available: z.boolean().describe('Whether the identity is a local or LDAP person, and so can have one'),
  required: z.boolean(),
});

export type SecondFactorStatus = z.output<typeof secondFactorStatus>;

const begun = z.object({
  handle: z.string().describe('For the confirmation'),
  secret: z.string().describe('In base32, for typing into an authenticator app'),
  uri: z.string().describe('An otpauth: URI, for a QR code'),
  expiresAt: time,
});

export type BegunSecondFactor = z.output<typeof begun>;

export const secondFactorEndpoints = {
  getSecondFactor: endpoint({
    method: 'GET',
    path: '/v1/identities/{name}/second-factor',
    summary: 'Show whether a person has a second factor, and whether they need one',
    action: 'iam:GetIdentity',
    selfAction: 'self:Read',
    reply: secondFactorStatus,
  }),
  beginSecondFactor: endpoint({
    method: 'POST',
    path: '/v1/second-factor/begin',
    summary: 'Get a new TOTP secret for the caller. It counts for nothing until it is confirmed.',
    action: 'self:ManageSecondFactor',
    reply: begun,
  }),
  confirmSecondFactor: endpoint({
    method: 'POST',
    path: '/v1/second-factor/confirm',
    summary: "Make a new TOTP secret the caller's second factor, and end their other logins. With a CSR, also log in.",
    action: 'self:ManageSecondFactor',
    body: proof.extend({
      handle: z.string().max(1024),
      newCode: oneTimeCode.describe('From the new secret'),
      code: oneTimeCode.optional().describe('From the factor that it replaces, if there is one'),
      ...wantedCertificate,
    }),
    reply: ok.extend({ login: login.optional() }),
  }),
  removeSecondFactor: endpoint({
    method: 'POST',
    path: '/v1/second-factor/remove',
    summary: "Remove the caller's second factor",
    action: 'self:ManageSecondFactor',
    body: proof.extend({ code: oneTimeCode.optional().describe('A current one. Without it the call is refused.') }),
    reply: ok,
  }),
  resetSecondFactor: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/reset-second-factor',
    summary: "Remove another person's second factor, and end their logins",
    action: 'iam:SetPassword',
    body: z.strictObject({ reason: reason.optional() }),
    reply: ok,
  }),
};
