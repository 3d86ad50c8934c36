import { X509Certificate } from 'node:crypto';
import { GetCallerIdentityCommand } from '@aws-sdk/client-sts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { shellWord } from '../../../src/cli/output.js';
import { nameFault } from '../../../src/policy/model/names.js';
import { createVolumes, startGuarded } from '../../sdk/guard/service.js';
import { attachStatements } from '../../support/documents.js';
import { newAccessKey, stsClient } from '../../support/keys.js';
import { startServer } from '../../support/server.js';
import { serviceFiles } from '../../support/storage-service.js';
import { aGrant, reasonFor } from '../../support/things.js';

/** Each with a name that it would match, or turn into, if one of its characters were syntax. */
const NAMES = [
  ['gil_partner.test#EXT#@tenant.example.test', 'gil_partner.test'],
  ['auth0|64ab', '64ab'],
  ['node01$', 'node01'],
  ['kim (Contractor)', 'kim Contractor'],
  ['#0c03ann', 'ann'],
  ["^R&D $& $' ~a!", 'R'],
];

test.each(['a*', 'a?', 'a{b}', 'a/b', 'a\\b', 'a,O=b', 'a%2Fb', 'a"b', 'a<b', 'a;b', 'a`b'])(
  '%s is no name',
  (name) => {
    expect(nameFault(name)).toMatch(/^must not contain/);
  },
);

let server;
let service;
const people = new Map();

beforeAll(async () => {
  server = await startServer();
  await createVolumes(server, { media: ['photos'] });
  for (const name of NAMES.flat()) people.set(name, await server.identity(name));
  service = await startGuarded(server, await serviceFiles(server, 'store'));
});
afterAll(async () => {
  await service?.stop();
  await server?.stop();
});

describe.each(NAMES)('the name %s', (name, lookAlike) => {
  test('is literal in a pattern and in a variable', async () => {
    const reason = async (user, resource) => {
      const checks = [{ user, action: 's3:GetObject', resource }];
      return (await server.admin.ok.post('/v1/api/authz/check-batch', { checks })).results[0].reason;
    };
    const Resource = [`arn:aws:s3:::named/${name}`, 'arn:aws:s3:::home/${user.name}/*'];
    await attachStatements(server.admin, { username: name }, [{ Effect: 'Allow', Action: 's3:GetObject', Resource }]);
    expect(await reason(name, `arn:aws:s3:::named/${name}`)).toBe('GRANTED');
    expect(await reason(name, `arn:aws:s3:::home/${name}/a`)).toBe('GRANTED');
    expect(await reason(name, `arn:aws:s3:::named/${lookAlike}`)).toBe('NO_GRANT');
    expect(await reason(name, `arn:aws:s3:::home/${lookAlike}/a`)).toBe('NO_GRANT');
  });

  test('is itself in a certificate, a URL, an ARN and a hint for the shell', async () => {
    const who = people.get(name);
    expect(new X509Certificate(who.certificate).toLegacyObject().subject).toEqual({ CN: name });
    expect((await who.ok.get('/v1/whoami')).name).toBe(name);
    expect((await server.admin.ok.get(`/v1/identities/${encodeURIComponent(name)}`)).name).toBe(name);
    const { Arn } = await stsClient(server, await newAccessKey(server, name)).send(new GetCallerIdentityCommand({}));
    expect(Arn).toBe(`arn:aws:iam::000000000000:user/${name}`);
    expect(shellWord(name)).toMatch(/^'.*'$/);
  });

  test('is itself to the guard and in a header', async () => {
    await aGrant(server, { identity: name });
    expect(await reasonFor(server, { identity: lookAlike }, 'photos')).toBe('NO_GRANT');
    const who = people.get(name);
    const { socket } = await service.dial(who);
    expect(await service.guard.authorize(socket, 'photos', 'read')).toMatchObject({ allowed: true, identity: name });
    const { headers } = await server.admin.get('/v1/forward-auth/nginx', undefined, {
      'x-original-method': 'GET',
      'x-original-uri': '/photos/a',
      'x-forwarded-for': '127.0.0.1',
      'x-client-certificate': encodeURIComponent(who.certificate),
    });
    expect(decodeURIComponent(headers['x-certgate-identity'])).toBe(name);
  });
});
