import { z } from 'zod';
import { labels, reference, secret } from './fields.js';
import { isLoopback, socketHost } from './loopback.js';

/** A setting that takes one value or several. */
export const listOf = (value: string | readonly string[]): string[] => [value].flat();

/** As in ldap.conf and sssd.conf, one text may also name several servers. */
export const serversOf = (url: string | readonly string[]): string[] =>
  listOf(url).flatMap((text) => text.trim().split(/[\s,]+(?=ldaps?:)/i));

function urlFault(text: string, protocols: string[], example: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname || !protocols.includes(url.protocol)) return `must be a URL such as ${example}`;
  if (url.username || url.password) return 'must not hold a user name or password';
  if (/[?#\s]/.test(text)) return 'must not have a query, a fragment or a space';
  return undefined;
}

/** For `superRefine`. The checks after it may take the value to be well formed. */
const refusing =
  <T>(faultOf: (value: T) => string | undefined) =>
  (value: T, context: z.RefinementCtx) => {
    const message = faultOf(value);
    if (message) context.addIssue({ code: 'custom', message, continue: false });
  };

const oneOrSeveral = (one: z.ZodString) =>
  z.union([one, z.array(one).min(1).max(16)], {
    error: ({ input }) => (input === undefined ? 'is required' : 'must be a text, or a list of 1 to 16'),
  });

function ldapUrlFault(text: string): string | undefined {
  const fault = urlFault(text, ['ldap:', 'ldaps:'], 'ldaps://ldap.example.org');
  if (fault || new URL(text).pathname.length <= 1) return fault;
  return 'must name only the server; the DN belongs in userBaseDn';
}

const ldapUrls = oneOrSeveral(z.string().trim().max(2048))
  .superRefine(refusing((url) => serversOf(url).map(ldapUrlFault).find(Boolean)))
  .describe('One server, or replicas of one directory in the order in which to try them');

function isOneFilter(text: string): boolean {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '(') depth++;
    else if (text[at] === ')') depth--;
    if (depth <= 0 && at < text.length - 1) return false;
  }
  const comparisons = text.match(/\([^()]*\)/g) ?? [];
  return depth === 0 && comparisons.every((item) => /^\([\w:.-]+[~<>]?=(?:[^\\]|\\[\da-f]{2})*\)$/i.test(item));
}

const filter = z
  .string()
  .trim()
  .max(4096)
  .overwrite((text) => (text.startsWith('(') ? text : `(${text})`))
  .refine(isOneFilter, 'must be one LDAP filter (RFC 4515), such as (objectClass=inetOrgPerson)')
  .refine(
    (text) => !/=(?:%[su]|\{(?:0|\{?user(?:name)?\}?)\})\)/i.test(text),
    'must not hold a placeholder: it selects everyone, and the login name is matched against nameAttribute',
  );

const baseDns = oneOrSeveral(reference).refine(
  (bases) => listOf(bases).every((base) => /^\s*[\w.-]+\s*=/.test(base)),
  'must be a DN, such as ou=people,dc=example,dc=org',
);
const attribute = z.string().regex(/^[A-Za-z][A-Za-z0-9-]{0,127}$/, 'must be the name of an LDAP attribute');

export const caCertificate = z
  .string()
  .max(262_144)
  .refine((text) => !text.includes('PRIVATE KEY'), { error: 'must not hold a private key', abort: true })
  .regex(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/, 'must be one or more certificates in PEM')
  .describe("The CAs to verify the server against, in place of the system's");

export const groupMapping = z
  .strictObject({
    external: reference.describe("The name or DN of one of the source's groups"),
    group: reference.optional(),
    role: reference.optional(),
  })
  .refine(({ group, role }) => group !== undefined || role !== undefined, 'must name a group, a role or both');

export type GroupMapping = z.output<typeof groupMapping>;

const syncInterval = z.int().min(0).max(86_400);

const common = {
  caCertificate: caCertificate.optional(),
  autoApprove: z.boolean().default(false),
  groupMappings: z.array(groupMapping).max(1000).default([]),
  requiredGroups: z.array(reference).min(1).max(100).optional().describe('Only members of one of these are let in'),
  timeoutSeconds: z.int().min(1).max(120).default(10).describe('How long to wait for one answer'),
};

/** What is left out comes from the preset. */
export const ldapSettingsSchema = z
  .strictObject({
    type: z.literal('ldap'),
    preset: z.enum(['openldap', 'active-directory', '389ds', 'freeipa']).default('openldap'),
    url: ldapUrls,
    startTls: z.boolean().default(false),
    bindDn: reference.optional().describe('Without it, searches are anonymous'),
    bindPassword: secret.optional(),
    userBaseDn: baseDns,
    userFilter: filter.optional(),
    nameAttribute: attribute.optional(),
    idAttribute: attribute.optional().describe('What identifies a person through renames'),
    groupBaseDn: baseDns,
    groupFilter: filter.optional(),
    groupNameAttribute: attribute.optional(),
    memberAttributes: z.array(attribute).min(1).max(8).optional().describe('memberUid holds uids, any other DNs'),
    attributeMappings: z.record(labels.keyType, attribute).default({}).describe('Identity attribute: LDAP attribute'),
    ignoreReferrals: z.boolean().default(false).describe('Go on without the entries that other servers hold'),
    syncIntervalSeconds: syncInterval.default(900).describe('The time between scheduled syncs; 0 for none'),
    ...common,
  })
  .superRefine(({ url, startTls, bindDn, bindPassword }, context) => {
    const refuse = (field: string, message: string) => context.addIssue({ code: 'custom', path: [field], message });
    const servers = serversOf(url).map((server) => new URL(server));
    const plain = servers.filter(({ protocol }) => protocol === 'ldap:');
    if (startTls && plain.length === 0) refuse('startTls', 'goes with ldap://; ldaps:// is TLS already');
    if (!startTls && !plain.every(({ hostname }) => isLoopback(socketHost(hostname)))) {
      refuse('url', 'unencrypted LDAP is allowed only to loopback: use ldaps://, or set startTls');
    }
    if (bindDn !== undefined && bindPassword === undefined) refuse('bindPassword', 'is required with bindDn');
    if (bindDn === undefined && bindPassword !== undefined) refuse('bindDn', 'is required with bindPassword');
  });

const claim = reference.describe('The name of a claim, or a path with dots into one');

const claimValue = z.union([reference, z.boolean(), z.number()]);

export const oidcSettingsSchema = z.strictObject({
  type: z.literal('oidc'),
  preset: z.enum(['generic', 'entra-id', 'okta', 'google', 'keycloak', 'dex']).optional(),
  issuer: z
    .string()
    .trim()
    .max(2048)
    .superRefine(refusing((text) => urlFault(text, ['https:', 'http:'], 'https://login.example.org')))
    .refine((text) => !text.includes('/.well-known/'), 'must be the issuer itself, without /.well-known/…')
    .refine((text) => {
      const { protocol, hostname } = new URL(text);
      return protocol === 'https:' || isLoopback(socketHost(hostname));
    }, 'unencrypted HTTP is allowed only to loopback: use https://'),
  clientId: reference,
  clientSecret: secret.optional(),
  clientAuthentication: z
    .enum(['client_secret_basic', 'client_secret_post'])
    .optional()
    .describe('By default the first of these that the provider offers'),
  scopes: z
    .array(z.string().regex(/^[!#-[\]-~]{1,256}$/, 'must be one scope, without spaces'))
    .max(64)
    .optional()
    .describe('Asked for beside openid. By default profile, email and, where the provider offers it, groups'),
  nameClaim: claim.optional(),
  groupsClaim: claim.default('groups'),
  attributeMappings: z.record(labels.keyType, claim).default({}).describe('Identity attribute: claim'),
  requiredClaims: z
    .record(claim, z.union([claimValue, z.array(claimValue).min(1).max(100)]))
    .optional()
    .describe('Only those are let in who have, for each of these claims, its value or one of its values'),
  syncIntervalSeconds: syncInterval
    .optional()
    .describe('Keep a refresh token for each person, and ask the provider about them this often'),
  ...common,
});

export const sourceSettingsSchema = z.discriminatedUnion('type', [ldapSettingsSchema, oidcSettingsSchema]);

export type LdapSettings = z.output<typeof ldapSettingsSchema>;
export type OidcSettings = z.output<typeof oidcSettingsSchema>;
export type SourceSettings = z.output<typeof sourceSettingsSchema>;

/** The field of each type that is sealed, and never returned or logged. */
export const SECRET_FIELD = { ldap: 'bindPassword', oidc: 'clientSecret' } as const;

export const connectionTestSchema = z.object({
  ok: z.boolean(),
  steps: z
    .array(z.object({ name: z.string(), ok: z.boolean(), detail: z.string() }))
    .describe('In order, up to the first that fails'),
});

export type ConnectionTest = z.output<typeof connectionTestSchema>;
