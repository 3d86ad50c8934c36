import { expect, it } from 'vitest';
import { z } from 'zod';
import { sourceSettingsSchema } from '../../src/api/source-settings.js';

const ldap = {
  type: 'ldap',
  url: 'ldaps://ldap.example.org',
  bindDn: 'cn=reader,dc=org',
  bindPassword: 'secret',
  userBaseDn: 'dc=org',
  groupBaseDn: 'dc=org',
};
const oidc = { type: 'oidc', issuer: 'https://login.example.org/realms/a', clientId: 'certgate' };

it.each([
  [ldap, {}],
  [ldap, { url: 'ldap://ldap.example.org', startTls: true }],
  [ldap, { url: 'ldap://127.0.0.1:1389/' }],
  [ldap, { url: 'ldap://[::1]' }],
  [ldap, { userFilter: 'objectClass=person' }],
  [ldap, { userFilter: '(&(cn=a\\28*)(!(userAccountControl:1.2.840.113556.1.4.803:=2)))' }],
  [ldap, { url: ['ldaps://a.example.org', 'ldap://b.example.org'], startTls: true }],
  [ldap, { url: 'ldaps://a.example.org, ldaps://b.example.org', userBaseDn: ['ou=a,dc=org', 'ou=b,dc=org'] }],
  [ldap, { bindDn: undefined, bindPassword: undefined }],
  [oidc, { preset: 'google', requiredClaims: { hd: ['a.test', 'b.test'], email_verified: true } }],
  [oidc, { attributeMappings: { team: 'org.team' } }],
  [oidc, { issuer: 'http://localhost:9000' }],
])('accepts settings, and reads its own output back unchanged (%#)', (base, change) => {
  const settings = sourceSettingsSchema.parse({ ...base, ...change });
  expect(settings.autoApprove).toBe(false);
  expect(sourceSettingsSchema.parse(JSON.parse(JSON.stringify(settings)))).toEqual(settings);
});

it.each([
  [{ url: 'ldap://ldap.example.org' }, /only to loopback/, ldap],
  [{ url: 'ldap://127.0.0.1.example.org' }, /only to loopback/, ldap],
  [{ url: 'ldap.example.org' }, /must be a URL/, ldap],
  [{ url: 'ldaps://a:b@ldap.example.org' }, /password/, ldap],
  [{ url: 'ldaps://ldap.example.org/dc=org' }, /only the server/, ldap],
  [{ url: ['ldaps://a.example.org', 'ldap://b.example.org'] }, /only to loopback/, ldap],
  [{ url: 'ldaps://a.example.org ldap://b.example.org' }, /only to loopback/, ldap],
  [{ url: ['ldaps://a.example.org', 'b.example.org'] }, /must be a URL/, ldap],
  [{ url: [] }, /url/, ldap],
  [{ url: undefined }, /is required/, ldap],
  [{ userBaseDn: ['dc=org', 'people'] }, /must be a DN/, ldap],
  [{ bindPassword: undefined }, /required with bindDn/, ldap],
  [{ bindDn: undefined }, /required with bindPassword/, ldap],
  [{ requiredGroups: [] }, /requiredGroups/, oidc],
  [{ startTls: true }, /TLS already/, ldap],
  [{ bindPassword: '' }, /bindPassword/, ldap],
  [{ userBaseDn: 'people' }, /must be a DN/, ldap],
  [{ userFilter: '(&(a=b)' }, /one LDAP filter/, ldap],
  [{ userFilter: '(a=b)(c=d)' }, /one LDAP filter/, ldap],
  [{ userFilter: '(uid={0})' }, /placeholder/, ldap],
  [{ nameAttribute: 'uid)(cn' }, /LDAP attribute/, ldap],
  [{ autoAprove: true }, /autoAprove/, ldap],
  [{ groupMappings: [{ external: 'a' }] }, /a group, a role or both/, ldap],
  [{ caCertificate: '/etc/ssl/ca.pem' }, /in PEM/, oidc],
  [{ caCertificate: 'BEGIN PRIVATE KEY' }, /private key/, oidc],
  [{ issuer: 'http://login.example.org' }, /only to loopback/, oidc],
  [{ issuer: 'login' }, /must be a URL/, oidc],
  [{ issuer: 'https://example.org/.well-known/openid-configuration' }, /issuer itself/, oidc],
  [{ bindDn: 'cn=a' }, /bindDn/, oidc],
])('refuses %j', (change, cause, base) => {
  expect(z.prettifyError(sourceSettingsSchema.safeParse({ ...base, ...change }).error)).toMatch(cause);
});
