import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchDir } from '../../test/support/command.js';
import { freePort } from '../../test/support/ports.js';
import { daemon } from '../../test/support/source-servers.js';
import type { Cleanups, FleetNode } from '../fleet-node.js';
import type { Target } from '../load.js';
import { peerCertificate } from '../peers.js';

export const CERBOS_VERSION = '0.55.0';

/** The cheapest rule that gives our answers: it has no condition, and the request itself names the role. */
const POLICY = {
  apiVersion: 'api.cerbos.dev/v1',
  resourcePolicy: {
    version: 'default',
    resource: 'volume',
    rules: [{ actions: ['read', 'write'], roles: ['machine'], effect: 'EFFECT_ALLOW' }],
  },
};

/** It is too large to be a dependency of everyone who runs the tests. */
function installCerbos(): string {
  const name = `cerbos-${process.platform}-${process.arch}`;
  const folder = fileURLToPath(new URL(`../../node_modules/.cache/cerbos-${CERBOS_VERSION}`, import.meta.url));
  const program = join(folder, 'node_modules/@cerbos', name, name);
  if (!existsSync(program)) {
    const wanted = `@cerbos/${name}@${CERBOS_VERSION}`;
    console.log(`Fetching the npm package ${wanted} into ${folder}`);
    const flags = ['--prefix', folder, '--no-save', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    mkdirSync(folder, { recursive: true });
    execFileSync('npm', ['install', ...flags, wanted], { stdio: 'inherit' });
    chmodSync(program, 0o755);
  }
  return program;
}

/** On loopback, over mTLS, and with no telemetry, metrics, audit log or log of requests. */
export async function startCerbos(node: FleetNode, cleanups: Cleanups): Promise<Target> {
  const [program, folder, port] = [installCerbos(), scratchDir(), await freePort()];
  cleanups.push(() => rmSync(folder, { recursive: true }));
  const file = (name: string, content: string) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  mkdirSync(join(folder, 'policies'));
  file('policies/volume.json', JSON.stringify(POLICY));
  const { ca, cert, key } = await peerCertificate(node);
  const config = {
    server: {
      httpListenAddr: `127.0.0.1:${port}`,
      grpcListenAddr: `127.0.0.1:${await freePort()}`,
      tls: { cert: file('cert.pem', cert), key: file('key.pem', key), caCert: file('ca.pem', ca) },
      metricsEnabled: false,
    },
    storage: { driver: 'disk', disk: { directory: join(folder, 'policies'), watchForChanges: false } },
    audit: { enabled: false },
    telemetry: { disabled: true },
  };
  const quiet = ['CERBOS_NO_TELEMETRY=1', 'AWS_EC2_METADATA_DISABLED=true'];
  const args = ['server', '--log-level=error', `--config=${file('cerbos.yaml', JSON.stringify(config))}`];
  const cerbos = daemon('env', [...quiet, program, ...args], '127.0.0.1', port);
  cleanups.push(cerbos.stop);
  await cerbos.start();
  return { ...node.target, port, answers: { after: '"EFFECT_', allow: 'A' } };
}
