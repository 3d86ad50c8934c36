import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { createVolumes } from '../../test/sdk/guard/service.js';
import { spawnServer, startCommand } from '../../test/support/command.js';
import { newAccessKey } from '../../test/support/keys.js';
import { freePort } from '../../test/support/ports.js';
import { findProgram } from '../../test/support/programs.js';
import { daemon } from '../../test/support/source-servers.js';
import { grant, serviceFiles } from '../../test/support/storage-service.js';
import type { Cleanups } from '../fleet-node.js';

export const CIPHER = 'TLS_AES_256_GCM_SHA384';
export const VOLUME = 'bench';

const BLOCK = Buffer.alloc(1 << 20, 'x');

/** A store that costs next to nothing: GET /VOLUME/N gives N bytes, and PUT counts what it gets. */
async function startStore(cleanups: Cleanups): Promise<number> {
  const server = createServer(async (request, response) => {
    let left = Number(request.url?.split('/').at(-1));
    if (request.method === 'PUT') {
      request.on('data', (chunk: Buffer) => (left -= chunk.length));
      request.on('end', () => response.writeHead(left === 0 ? 200 : 400, { 'content-length': 0 }).end());
      return;
    }
    const more = () => {
      while (left > 0) {
        left -= BLOCK.length;
        if (!response.write(BLOCK)) return;
      }
      response.end();
    };
    response.writeHead(200, { 'content-length': left }).on('drain', more);
    more();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanups.push(() => server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}

/** certgate, two backends, and before each of them the gateway and its peer, all with the same certificates. */
export async function setUp(cleanups: Cleanups) {
  const server = await spawnServer();
  cleanups.push(() => rmSync(server.dataDir, { recursive: true }), server.stop);
  const file = (name: string, content: string | Buffer) => {
    writeFileSync(join(server.dataDir, name), content);
    return join(server.dataDir, name);
  };
  const start = async (program: string, args: string[], port: number) => {
    const running = daemon(findProgram(program), args, '127.0.0.1', port);
    cleanups.push(running.stop);
    await running.start();
  };
  await createVolumes(server, { pool: [VOLUME] });
  const files = await serviceFiles(server, 'gateway');
  const user = await server.identity('user');
  await grant(server, user.name, VOLUME, ['read', 'write', 'delete']);
  const client = {
    caFile: files.caFile,
    certFile: file('user.pem', user.cert),
    keyFile: file('user-key.pem', user.key),
  };

  const [store, disk] = [await startStore(cleanups), await freePort()];
  await start('nbdkit', ['-f', '-i', '127.0.0.1', '-p', `${disk}`, 'null', '1T'], disk);

  const peers = { tcp: await freePort(), nbd: await freePort(), s3: await freePort() };
  const stunnel = `foreground = quiet
    syslog = no
    cert = ${files.server.certFile}
    key = ${files.server.keyFile}
    CAfile = ${files.caFile}
    verifyChain = yes
    ciphersuites = ${CIPHER}
    [tcp]
    accept = 127.0.0.1:${peers.tcp}
    connect = 127.0.0.1:${store}
    [nbd]
    accept = 127.0.0.1:${peers.nbd}
    connect = 127.0.0.1:${disk}\n`;
  await start('stunnel4', [file('stunnel.conf', stunnel)], peers.nbd);
  const nginx = `daemon off; master_process off; pid ${server.dataDir}/nginx.pid; error_log stderr; events {}
    http {
      access_log off; client_max_body_size 0; client_body_buffer_size 256k;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${server.dataDir};`).join(' ')}
      server {
        listen 127.0.0.1:${peers.s3} ssl; ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites ${CIPHER};
        ssl_certificate ${files.server.certFile}; ssl_certificate_key ${files.server.keyFile};
        location / {
          proxy_pass http://127.0.0.1:${store}; proxy_http_version 1.1;
          proxy_buffering off; proxy_request_buffering off; proxy_buffer_size 256k; proxy_buffers 4 256k;
        }
      }
    }`;
  await start('nginx', ['-e', 'stderr', '-c', file('nginx.conf', nginx)], peers.s3);

  /** A fresh process, with every default. */
  async function startGateway() {
    const ports = { tcp: await freePort(), nbd: await freePort(), s3: await freePort() };
    const backend = { url: `http://127.0.0.1:${store}`, accessKeyId: 'KEY', secretAccessKeyFile: file('secret', 'x') };
    const listeners = [
      { protocol: 'tcp', listen: `127.0.0.1:${ports.tcp}`, volume: VOLUME, backend: `127.0.0.1:${store}` },
      { protocol: 'nbd', listen: `127.0.0.1:${ports.nbd}`, volumes: { [VOLUME]: `nbd://127.0.0.1:${disk}` } },
      { protocol: 's3', listen: `127.0.0.1:${ports.s3}`, backend },
    ];
    const config = file('gateway.json', JSON.stringify({ ...files, listeners }));
    const { child, printed, ended } = startCommand(['gateway', '--config', config]);
    cleanups.push(() => child.kill() && ended);
    await printed(/the gateway is ready/);
    const peakMegabytes = () =>
      Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))?.[1]) / 1024;
    return { ports, peakMegabytes };
  }

  const tls = { ca: readFileSync(files.caFile), cert: user.cert, key: user.key };
  return { server, user, key: await newAccessKey(server, user.name), client, tls, file, peers, startGateway };
}

export type Stand = Awaited<ReturnType<typeof setUp>>;
