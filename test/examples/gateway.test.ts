import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { startCommand } from '../support/command.js';
import { exampleServer } from './example-server.js';

const server = exampleServer();
const main = fileURLToPath(new URL('../../examples/gateway/show.mjs', import.meta.url));

test("the gateway's example shows each protocol allowed, refused and cut, and leaves its user as she was", async () => {
  const { code, stdout, stderr } = await startCommand(['--url', server.urls.mtls, '--admin-dir', server.dataDir], {
    main,
  }).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const steps = [...stdout.matchAll(/^ {2}(.+?) {2,}(.*)$/gm)].map(([, step, result]) => `${step}: ${result}`);
  expect(steps).toEqual([
    'put photos/a: stored',
    'get photos/a: a cat',
    expect.stringMatching(/^put reports\/a: refused: NO_GRANT/),
    'write to photos: written',
    'read from photos: a block',
    'write to reports: refused: EPERM',
    'connect to photos: the backend for writers',
    'connect to reports: the backend for readers',
    expect.stringMatching(/^get photos\/a: refused: IDENTITY_SUSPENDED/),
    expect.stringMatching(/^her 4 open connections: cut after \d+ ms$/),
  ]);
  expect((await server.admin.ok.get('/v1/identities/example-alice')).state).toBe('ACTIVE');
  expect((await server.admin.ok.get('/admin/api/iam/access-keys')).items).toEqual([]);
});
