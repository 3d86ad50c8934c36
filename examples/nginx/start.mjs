// usage: node examples/nginx/start.mjs [--port 9444] [--url URL] [--admin-dir DIR] [--dir DIR]
import { spawn } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { announce, giveUp, readFlags, setUp } from '../sample-service.mjs';

function configure({ url, port, dir }) {
  const { hostname, port: mtlsPort } = new URL(url);
  const config = readFileSync(new URL('nginx.conf', import.meta.url), 'utf8')
    .replace('127.0.0.1:8443', `${hostname === 'localhost' ? '127.0.0.1' : hostname}:${mtlsPort || 443}`)
    .replace('proxy_ssl_name localhost', `proxy_ssl_name ${hostname === '127.0.0.1' ? 'localhost' : hostname}`)
    .replace('127.0.0.1:9444', `127.0.0.1:${port}`);
  // Started by root, nginx would run its workers as a user who cannot write to this folder.
  writeFileSync(join(dir, 'nginx.conf'), (process.getuid?.() === 0 ? 'user root;\n' : '') + config);
}

try {
  const flags = readFlags('example-nginx', '9444');
  await setUp(flags);
  configure(flags);
  const pidFile = join(flags.dir, 'nginx.pid');
  rmSync(pidFile, { force: true });
  const env = { PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
  const nginx = spawn('nginx', ['-p', flags.dir, '-c', 'nginx.conf', '-e', 'stderr'], { env, stdio: 'inherit' });
  nginx.on('error', (error) => giveUp(new Error(`nginx cannot be started: ${error.message}`)));
  nginx.on('exit', (code) => process.exit(code ?? 1));
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => nginx.kill('SIGTERM'));
  // nginx writes this file once it is listening.
  while (!existsSync(pidFile)) await sleep(20);
  announce(flags);
} catch (error) {
  giveUp(error);
}
