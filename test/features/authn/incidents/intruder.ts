import { X509Certificate } from 'node:crypto';
import { AssumeRoleCommand, GetSessionTokenCommand } from '@aws-sdk/client-sts';
import { readCertificates, toPem } from '../../../../ca/index.js';
import { stsClient } from '../../../support/keys.js';
import { newKey, unique } from '../../../support/server.js';
import { anIdentity } from '../../../support/things.js';
import { AcmeClient } from '../../pki/acme/client.js';
import { basic } from '../logins/people.js';

// An intruder who calls every route that yields a credential. The loot maps what was obtained to a function that tries
// it on a node, and tells whether it works there.

const KNOWN_PASSWORD = 'known-to-the-intruder-1';
const PKCS10 = { 'content-type': 'application/pkcs10' };

async function admitted(caller) {
  const { status } = await caller.get('/v1/whoami');
  caller.close();
  return status === 200;
}

export const byCertificate =
  ({ certificate, chain = '' }, key) =>
  (node) =>
    admitted(node.withCertificate({ cert: certificate + chain, key }));
export const byHeader = (authorization) => (node) => admitted(node.withAuthorization(authorization));
export const byKey = ({ accessKeyId, secretAccessKey }) => byHeader(`AccessKey ${accessKeyId}:${secretAccessKey}`);
const bySession = ({ sessionToken }) => byHeader(`Bearer ${sessionToken}`);
const byAwsSession =
  ({ Credentials: { AccessKeyId, SecretAccessKey, SessionToken } }) =>
  async (node) => {
    const headers = { 'x-amz-security-token': SessionToken };
    const caller = node.withAuthorization(`AccessKey ${AccessKeyId}:${SecretAccessKey}`);
    return (await caller.get('/v1/whoami', undefined, headers)).status === 200;
  };
const byPassword = (username, password) => async (node) =>
  (await node.anonymous.post('/v1/login', { username, password })).status === 200;
const byToken =
  ({ token }, name = undefined) =>
  async (node) =>
    (await node.anonymous.post('/v1/enrollments', { csr: (await newKey(name ?? unique())).csr, token })).status === 201;

/** The names in the loot of all that works on a node. */
export async function workingOn(node, loot) {
  const working = [];
  for (const [what, works] of Object.entries(loot)) if (await works(node)) working.push(what);
  return working;
}

/** An EST reply holds the leaf alone, in a PKCS#7 structure. */
function leafIn({ body }, { ca }) {
  const der = Buffer.from(body, 'base64');
  const leaf = new X509Certificate(der.subarray(der.indexOf(Buffer.from('a003020102', 'hex')) - 8));
  return { certificate: leaf.toString(), chain: toPem('CERTIFICATE', readCertificates(ca).at(-1)) };
}

/** What any credential obtains for its own identity. */
export async function lootForOneself(server, thief, name) {
  const key = await thief.ok.post('/admin/api/iam/access-keys', { username: name });
  const withKey = server.withAuthorization(`AccessKey ${key.accessKeyId}:${key.secretAccessKey}`);
  return {
    'an access key': byKey(key),
    'a second access key, from the first': byKey(
      await withKey.ok.post('/admin/api/iam/access-keys', { username: name }),
    ),
    'temporary credentials': bySession(await thief.ok.post('/admin/api/sts/assume-role', {})),
    'temporary credentials from /sts': byAwsSession(await stsClient(server, key).send(new GetSessionTokenCommand({}))),
  };
}

/** What a certificate that can be renewed obtains. `stolen` is its key and a CSR for that. */
export async function lootByRenewing(server, thief, stolen) {
  const [fresh, forEst, later] = [await newKey(), await newKey(), await newKey()];
  const renewed = await thief.ok.post('/v1/certificates/renew', { csr: fresh.csr });
  const withRenewed = server.withCertificate({ cert: renewed.certificate + renewed.chain, key: fresh.key });
  const byEst = await thief.post('/.well-known/est/simplereenroll', forEst.csr, PKCS10);
  return {
    'a renewal with the same key': byCertificate(
      await thief.ok.post('/v1/certificates/renew', { csr: stolen.csr }),
      stolen.key,
    ),
    'a renewal with a new key': byCertificate(renewed, fresh.key),
    'a renewal of the renewal': byCertificate(
      await withRenewed.ok.post('/v1/certificates/renew', { csr: later.csr }),
      later.key,
    ),
    'a renewal by EST': byCertificate(leafIn(byEst, server), forEst.key),
  };
}

async function acmeLoot(server, thief) {
  const name = await anIdentity(server);
  const account = new AcmeClient(server);
  await account.register(await thief.ok.post('/v1/acme-bindings', { identity: name }));
  const { pem, key } = await account.obtain([name]);
  const unused = await thief.ok.post('/v1/acme-bindings', { identity: name });
  return {
    // Its URLs are those of the first node.
    'an ACME account': async () => (await account.order([name])).status === 201,
    'a certificate by ACME': byCertificate({ certificate: pem }, key.export({ format: 'pem', type: 'pkcs8' })),
    'an unused ACME binding': async (node) =>
      (await node.admin.ok.get(`/v1/acme-bindings?identity=${name}`)).items.some(({ id }) => id === unused.id),
  };
}

/** The secrets that a manager chooses for others or is shown, and what those lead to. */
export async function lootOfSecrets(server, thief) {
  const [service, made, reset] = [
    await anIdentity(server, 'ACTIVE', { kind: 'service' }),
    unique('made'),
    unique('reset'),
  ];
  await thief.ok.post('/admin/api/iam/users', { username: made, password: KNOWN_PASSWORD });
  const { csr, key } = await newKey();
  const login = await server.anonymous.ok.post('/v1/login', { username: made, password: KNOWN_PASSWORD, csr });
  const asMade = server.withAuthorization(`Bearer ${login.accessToken}`);

  await server.admin.ok.post('/admin/api/iam/users', { username: reset, password: 'the-owner-chose-this-1' });
  const { password } = await thief.ok.post(`/admin/api/iam/users/${reset}/reset-password`);
  const changing = { oldPassword: password, newPassword: KNOWN_PASSWORD };
  await server.withAuthorization(basic(reset, password)).ok.post('/admin/api/auth/change-password', changing);
  return {
    "a service's access key": byKey(await thief.ok.post('/admin/api/iam/access-keys', { username: service })),
    "a new person's password": byPassword(made, KNOWN_PASSWORD),
    "that person's login": byHeader(`Bearer ${login.accessToken}`),
    "that login's certificate": byCertificate(login, key),
    "that person's access key": byKey(await asMade.ok.post('/admin/api/iam/access-keys', { username: made })),
    'a password that was reset and then changed': byPassword(reset, KNOWN_PASSWORD),
    ...(await acmeLoot(server, thief)),
  };
}

/** The certificates that a manager gets for others, and the tokens that would get more. */
export async function lootOfCertificates(server, thief) {
  const enrol = async (name, fields) => {
    const { csr, key } = await newKey(name);
    return { ...(await server.anonymous.ok.post('/v1/enrollments', { csr, ...fields })), key };
  };
  const approved = async ({ id, identity, fingerprint, key }) => {
    await thief.ok.post(`/v1/identities/${identity}/approve`, { fingerprint });
    return byCertificate(await server.anonymous.ok.get(`/v1/enrollments/${id}`), key);
  };
  const [issuedTo, boundTo, forEst] = [await anIdentity(server), await anIdentity(server), await newKey(unique())];
  const { csr, key } = await newKey();
  const token = await thief.ok.post('/v1/enrollment-tokens', { maxUses: 100 });
  const bound = await thief.ok.post('/v1/enrollment-tokens', { identity: boundTo });
  const [withToken, withBound] = [
    await enrol(unique(), { token: token.token }),
    await enrol(boundTo, { token: bound.token }),
  ];
  const headers = { ...PKCS10, authorization: basic('est', token.token) };
  const byEst = await server.anonymous.post('/.well-known/est/simpleenroll', forEst.csr, headers);
  const waitingFor = await anIdentity(server);
  return {
    "another's certificate": byCertificate(
      await thief.ok.post(`/v1/identities/${issuedTo}/certificates`, { csr }),
      key,
    ),
    'an enrolment token': byToken(token),
    'a bound token': byToken(
      await thief.ok.post('/v1/enrollment-tokens', { identity: waitingFor, maxUses: 100 }),
      waitingFor,
    ),
    'an enrolment by token': byCertificate(withToken, withToken.key),
    'an enrolment by token through EST': byCertificate(leafIn(byEst, server), forEst.key),
    'a re-enrolment by a bound token': byCertificate(withBound, withBound.key),
    'an approved enrolment': await approved(await enrol(unique())),
    'an approved re-enrolment': await approved(await enrol(await anIdentity(server), { reenroll: true })),
  };
}

/** What only a person can ask for. An honest manager approves the one machine, and the other still waits. */
export async function lootOfSponsoring(server, thief) {
  const register = async () => {
    const { csr, key } = await newKey();
    return { ...(await thief.ok.post('/v1/machines', { name: unique(), csr })), key };
  };
  const [first, second] = [await register(), await register()];
  await server.admin.ok.post(`/v1/identities/${first.identity}/approve`);
  return {
    'a sponsored machine': byCertificate(await server.anonymous.ok.get(`/v1/enrollments/${first.id}`), first.key),
    'a sponsored machine that waits': async (node) =>
      (await node.anonymous.get(`/v1/enrollments/${second.id}`)).status === 200,
  };
}

/** What takes a super_admin. */
export async function lootOfAssuming(server, thief, name) {
  const role = await anIdentity(server, 'ACTIVE', { kind: 'service' });
  const key = await thief.ok.post('/admin/api/iam/access-keys', { username: name });
  const assuming = new AssumeRoleCommand({
    RoleArn: `arn:aws:iam::000000000000:role/${role}`,
    RoleSessionName: 'loot',
  });
  const second = unique('admin');
  await thief.ok.post('/admin/api/iam/users', { username: second, password: KNOWN_PASSWORD, role: 'super_admin' });
  return {
    'an assumed role': bySession(await thief.ok.post('/admin/api/sts/assume-role', { role })),
    'an assumed role from /sts': byAwsSession(await stsClient(server, key).send(assuming)),
    'a second super_admin': byPassword(second, KNOWN_PASSWORD),
  };
}

/** All that the credential of a person who manages identities yields. */
export async function lootOfManager(server, thief, name) {
  return {
    ...(await lootForOneself(server, thief, name)),
    ...(await lootOfSecrets(server, thief)),
    ...(await lootOfCertificates(server, thief)),
    ...(await lootOfSponsoring(server, thief)),
  };
}
