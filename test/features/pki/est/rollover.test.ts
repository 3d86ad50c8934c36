import { expect, it, onTestFinished } from 'vitest';
import { startServer } from '../../../support/server.js';
import { activeOf, desk } from '../authority/peers.js';
import { EST } from './est-server.js';

const { openssl, write } = desk();

it('gives a client that knows only the old root a path to the new one, in cacerts', async () => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const oldRoot = await activeOf(server.admin, 'root');
  const { id } = await server.admin.ok.post('/v1/authorities/rotate-root', {});
  await server.admin.ok.post(`/v1/authorities/${id}/activate`);
  write({
    'old-root.pem': oldRoot.certificate,
    'leaf.pem': (await server.identity('newcomer')).certificate,
    'cacerts.der': Buffer.from(await server.anonymous.ok.get(`${EST}/cacerts`), 'base64'),
  });
  await openssl('pkcs7 -inform der -in cacerts.der -print_certs -out cacerts.pem');
  expect(await openssl('verify -CAfile old-root.pem -untrusted cacerts.pem leaf.pem')).toBe('leaf.pem: OK\n');
});
