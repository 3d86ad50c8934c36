import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { vi } from 'vitest';
import { freePort } from '../../../support/ports.js';
import { findProgram } from '../../../support/programs.js';
import { caller, newKey } from '../../../support/server.js';

/** Gives a function that starts nginx with a trust bundle and CRLs, and gives its status for each of some clients. */
export async function nginxWith(server, { write, folder }) {
  await server.admin.ok.post('/v1/identities', { name: 'gateway', dnsNames: ['gateway.example'] });
  await server.admin.ok.post('/v1/identities/gateway/approve');
  const { key, csr } = await newKey();
  const own = await server.admin.ok.post('/v1/identities/gateway/certificates', { csr, usage: 'server' });
  write({ 'gateway.pem': own.certificate + own.chain, 'gateway-key.pem': key });

  return async (files, ...clients) => {
    const port = await freePort();
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${folder};`,
    );
    write({
      ...files,
      'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {}
        http { access_log off; ${temporary.join(' ')}
          server { listen 127.0.0.1:${port} ssl; ssl_certificate gateway.pem; ssl_certificate_key gateway-key.pem;
            ssl_verify_client on; ssl_verify_depth 3; ssl_client_certificate ca.pem; ssl_crl crls.pem;
            location / { return 200; } } }`,
    });
    const nginx = spawn(findProgram('nginx'), ['-p', folder, '-c', 'nginx.conf', '-e', 'nginx.log'], {
      stdio: 'ignore',
    });
    const ended = once(nginx, 'close');
    try {
      const listening = async () => {
        const socket = connect(port, '127.0.0.1');
        await once(socket, 'connect');
        socket.destroy();
      };
      await vi.waitFor(listening, { timeout: 20_000 });
      const tls = { ca: server.ca, servername: 'gateway.example', keepAlive: false };
      const ask = ({ cert, key }) => caller(`https://127.0.0.1:${port}`, { ...tls, cert, key }).get('/');
      return (await Promise.all(clients.map(ask))).map(({ status }) => status);
    } finally {
      nginx.kill();
      await ended;
    }
  };
}
