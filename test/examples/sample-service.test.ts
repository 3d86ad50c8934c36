import { join } from 'node:path';
import { expect, test } from 'vitest';
import { setUp } from '../../examples/sample-service.mjs';
import { exampleServer } from './example-server.js';

const server = exampleServer();

test.each([
  ['volumes', { name: 'photos', volumeGroup: 'elsewhere' }],
  ['volume-groups', { name: 'examples' }],
  ['identities', { name: 'example-alice' }],
])('an example changes nothing if one of its names is in use among the %s', async (kind, fields) => {
  const path = `/v1/${kind}/${fields.name}`;
  await server.admin.ok.post(`/v1/${kind}`, fields);
  const { revision } = server.core.replica;
  const flags = {
    name: 'example',
    url: server.urls.mtls,
    dir: join(server.dataDir, 'unused'),
    'admin-dir': server.dataDir,
  };
  await expect(setUp(flags)).rejects.toThrow(`"${fields.name}" is there already`);
  expect(server.core.replica.revision).toBe(revision);
  await (kind === 'identities' ? server.admin.ok.post(`${path}/reject`) : server.admin.ok.delete(path));
});
