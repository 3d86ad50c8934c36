import { AssumeRoleCommand, GetCallerIdentityCommand, GetSessionTokenCommand } from '@aws-sdk/client-sts';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { allow, newAccessKey, outcome, send, sign, stsClient } from '../../../support/keys.js';
import { startServer } from '../../../support/server.js';

const roleArn = (name) => `arn:aws:iam::000000000000:role/${name}`;
const ROLE = { RoleArn: roleArn('reader'), RoleSessionName: 'nightly' };
let server;
let ofAdmin;
let ofAlice;

// Even so, a storage service's clients need temporary credentials.
beforeAll(async () => {
  server = await startServer({ mtlsOnly: true });
  await server.identity('reader', { kind: 'service' });
  await server.identity("O'Neil, Zoë");
  ofAdmin = await newAccessKey(server, 'admin');
  ofAlice = await newAccessKey(server, "O'Neil, Zoë");
});

afterAll(() => server?.stop());

const call = (credentials, command, path) => stsClient(server, credentials, path).send(command);
const failure = (...args) =>
  call(...args).then(
    () => 'no error',
    (error) => error.name,
  );
const identify = new GetCallerIdentityCommand({});
const assuming = (changes) => new AssumeRoleCommand({ ...ROLE, ...changes });
const credentialsIn = ({ Credentials: { AccessKeyId, SecretAccessKey, SessionToken } }) => ({
  accessKeyId: AccessKeyId,
  secretAccessKey: SecretAccessKey,
  sessionToken: SessionToken,
});

describe('the AWS SDK, under --mtls-only', () => {
  it('learns who it is, at /sts and /sts/, while the API stays closed', async () => {
    const expected = {
      Account: '000000000000',
      Arn: "arn:aws:iam::000000000000:user/O'Neil, Zoë",
      UserId: ofAlice.userId,
    };
    for (const path of ['/sts', '/sts/']) expect(await call(ofAlice, identify, path)).toMatchObject(expected);
    expect(await outcome(ofAlice.get('/v1/whoami'))).toBe('404 ROUTE_NOT_FOUND');
  });

  it('assumes a role and calls GetCallerIdentity as it', async () => {
    const Policy = JSON.stringify(allow('volume:Read'));
    const assumed = await call(ofAdmin, assuming({ DurationSeconds: 900, Policy, PolicyArns: [] }));
    const { Arn, AssumedRoleId } = assumed.AssumedRoleUser;
    expect(Arn).toBe('arn:aws:sts::000000000000:assumed-role/reader/nightly');
    expect(await call(credentialsIn(assumed), identify)).toMatchObject({ Arn, UserId: AssumedRoleId });
    const [listed] = (await server.admin.ok.get('/admin/api/sts/sessions?username=reader')).items;
    expect(listed).toMatchObject({ narrowed: true, bearer: false });
    expect(assumed.Credentials.Expiration.getTime() - Date.parse(listed.createdAt)).toBe(900_000);
  });

  it('gets credentials for itself when it names no role', async () => {
    const assumed = await call(ofAlice, new AssumeRoleCommand({ DurationSeconds: 900 }));
    const { Arn } = await call(ofAlice, identify);
    expect(await call(credentialsIn(assumed), identify)).toMatchObject({ Arn });
  });

  it('is known to conditions by the account and the ARN that it is told', async () => {
    const { Account, Arn } = await call(ofAlice, identify);
    const Condition = { StringEquals: { 'aws:PrincipalAccount': Account }, ArnEquals: { 'aws:PrincipalArn': Arn } };
    const statement = {
      Effect: 'Allow',
      Action: 's3:GetObject',
      Resource: 'arn:aws:s3:::${aws:PrincipalAccount}/*',
      Condition,
    };
    const users = [ofAlice.username, 'reader'];
    for (const username of users) await attachStatements(server.admin, { username }, [statement]);
    const checks = users.map((user) => ({ user, action: 's3:GetObject', resource: `arn:aws:s3:::${Account}/a` }));
    const { results } = await server.admin.ok.post('/v1/api/authz/check-batch', { checks });
    expect(results.map(({ decision }) => decision)).toEqual(['ALLOW', 'ABSTAIN']);
  });

  it('gets a session token, and is told when it has expired', async () => {
    const credentials = credentialsIn(await call(ofAlice, new GetSessionTokenCommand({ DurationSeconds: 900 })));
    expect((await call(credentials, identify)).UserId).toBe(ofAlice.userId);
    const signingDate = new Date(Date.now() + 900_000);
    const request = { path: '/sts', query: { Action: 'GetCallerIdentity' } };
    const signed = await sign(server, credentials, request, { service: 'sts', signingDate });
    server.advance(900_000);
    const { body } = await send(server, signed);
    server.advance(-900_000);
    expect(body).toContain('<Code>ExpiredToken</Code>');
  });

  it('understands each refusal', async () => {
    expect(await failure({ ...ofAlice, accessKeyId: 'AKIAUNKNOWN' }, identify)).toBe('InvalidClientTokenId');
    expect(await failure({ ...ofAlice, secretAccessKey: 'wrong' }, identify)).toBe('SignatureDoesNotMatch');
    expect(await failure(ofAlice, assuming())).toBe('AccessDenied');
    expect(await failure(ofAdmin, assuming({ Policy: '{' }))).toBe('MalformedPolicyDocumentException');
    expect(await failure(ofAdmin, assuming({ Policy: '' }))).toBe('MalformedPolicyDocumentException');
    expect(await failure(ofAdmin, assuming({ Policy: ' '.repeat(20_000) }))).toBe('PackedPolicyTooLargeException');
    const unsupported = [{ PolicyArns: [{ arn: 'arn:aws:iam::aws:policy/ReadOnly' }] }, { TokenCode: '123456' }];
    for (const changes of [
      { DurationSeconds: 60 },
      { RoleArn: 'reader' },
      { RoleSessionName: 'a/b' },
      ...unsupported,
    ]) {
      expect(await failure(ofAdmin, assuming(changes))).toBe('ValidationError');
    }
  });

  it('has a refusal put down to the signer', async () => {
    await failure(ofAlice, assuming());
    await server.core.refusals.flush();
    const { items } = await server.admin.ok.get('/v1/audit?limit=1000');
    const refusal = { actor: "O'Neil, Zoë", action: 'sts:AssumeRole', target: 'identity:reader', outcome: 'denied' };
    expect(items).toContainEqual(expect.objectContaining(refusal));
  });

  it("gets a caller's own text back as text", async () => {
    const { message } = await call(ofAdmin, assuming({ RoleArn: roleArn('<b>&amp;\u001b') })).catch((error) => error);
    expect(message).toBe('there is no identity "<b>&amp;\\u001b"');
  });
});

describe('the query protocol', () => {
  const codeOf = async (reply) => /<Code>(\w+)</.exec((await reply).body)?.[1];
  const query = { Action: 'GetCallerIdentity', Version: '2011-06-15' };
  const signed = async (request, options) =>
    send(server, await sign(server, ofAlice, { path: '/sts', ...request }, { service: 'sts', ...options }));

  it('is spoken by GET, in headers or presigned', async () => {
    for (const options of [{}, { expiresIn: 60 }]) {
      const { body, headers } = await signed({ query }, options);
      expect(body).toContain(`<UserId>${ofAlice.userId}</UserId>`);
      expect(headers['content-type']).toMatch(/^text\/xml/);
    }
  });

  it('takes nothing but a signature for sts', async () => {
    expect(await codeOf(ofAlice.get('/sts?Action=GetCallerIdentity'))).toBe('MissingAuthenticationToken');
    expect(await codeOf(signed({ query }, { service: 's3' }))).toBe('SignatureDoesNotMatch');
  });

  it('refuses parameters that are unknown, doubled or damaged', async () => {
    const posted = (body, query = {}) => codeOf(signed({ method: 'POST', body, query }));
    expect(await posted('Action=GetFederationToken')).toBe('InvalidAction');
    expect(await posted('')).toBe('InvalidAction');
    expect(await posted('Action=GetSessionToken', query)).toBe('ValidationError');
    for (const rest of ['DurationSeconds=%ff', 'DurationSeconds=1e3', 'Version=1', '__proto__=1', 'Policy={}']) {
      expect(await posted(`Action=GetSessionToken&${rest}`), rest).toBe('ValidationError');
    }
  });

  it('refuses a suspended identity', async () => {
    await server.admin.ok.post(`/v1/identities/${encodeURIComponent("O'Neil, Zoë")}/suspend`);
    expect(await failure(ofAlice, identify)).toBe('AccessDenied');
    expect(await failure(ofAlice, new GetSessionTokenCommand({}))).toBe('AccessDenied');
  });
});
