import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { scratchDir } from '../support/command.js';
import { freePorts } from '../support/ports.js';
import { createDatabase } from '../support/postgres.js';
import { lacks, skipLoudly } from '../support/programs.js';
import { caller, outcome, reach } from '../support/server.js';
import { buildImage, readDeployFile } from './dockerfile.js';

const PATIENT = { timeout: 120_000, interval: 250 };
let [folder, image] = [];

function lacksNamespaces() {
  const lacking = process.getuid() !== 0 || spawnSync('unshare', ['--mount', 'true']).status !== 0;
  if (lacking) skipLoudly('a read-only root and another uid take root and a mount namespace');
  return lacking;
}

/** In a mount namespace of its own, everything but the volume turns read-only. */
const CONFINE = `set -e; volume=$1 uid=$2; shift 2
mount --bind "$volume" "$volume"
for path in / /tmp /var/tmp /dev/shm "$volume/.."; do mount -o remount,bind,ro "$(findmnt -no TARGET -T "$path" | tail -1)"; done
cd /; exec setpriv --reuid "$uid" --regid "$uid" --clear-groups --no-new-privs --inh-caps -all "$@"`;

/** What an engine would make of the image and these variables, as a user who has no name and owns only the secrets. */
async function container({ uid, variables, secrets }) {
  const root = join(folder, randomBytes(4).toString('hex'));
  const volume = join(root, 'var/lib/certgate');
  mkdirSync(dirname(volume), { recursive: true });
  spawnSync('cp', ['-a', join(image.root, 'var/lib/certgate'), volume]);
  for (const [path, content] of Object.entries(secrets)) {
    mkdirSync(dirname(root + path), { recursive: true });
    writeFileSync(root + path, `${content}\n`, { mode: 0o440 });
    chownSync(root + path, uid, uid);
  }
  const ports = await freePorts();
  const rooted = Object.entries({ ...image.env, ...variables }).map(([name, value]) => [
    name,
    value.replace(/^\//, `${root}/`),
  ]);
  const env = {
    ...Object.fromEntries(rooted),
    PATH: `${image.root}/usr/local/bin:${dirname(process.execPath)}:/usr/bin:/bin`,
    // It shares this machine's network, so it listens on loopback and on free ports.
    CERTGATE_HOST: '127.0.0.1',
    CERTGATE_MTLS_PORT: ports.mtlsPort,
    CERTGATE_PUBLIC_PORT: ports.publicPort,
    CERTGATE_HTTP_PORT: ports.httpPort,
  };
  function start(command) {
    const child = spawn(
      'unshare',
      ['--mount', '--propagation', 'private', 'sh', '-c', CONFINE, 'sh', volume, uid, ...command],
      { env },
    );
    onTestFinished(() => void child.kill('SIGKILL'));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text) => {
        output += text;
      });
    }
    return { child, ended: once(child, 'close').then(([code]) => ({ code, output })) };
  }
  const probe = (path) => outcome(caller(`http://127.0.0.1:${ports.httpPort}`).get(path));
  return {
    root,
    probe,
    run: (...command) => start(command).ended,
    callers: () => reach({ dataDir: env.CERTGATE_DATA_DIR, ...ports }),
    async serve(args, startedPath) {
      const { child, ended } = start([...image.entrypoint, ...args]);
      const started = vi.waitFor(async () => expect(await probe(startedPath)).toBe('200'), PATIENT);
      await Promise.race([started, ended.then(({ output }) => Promise.reject(new Error(output)))]);
      return () => child.kill('SIGTERM') && ended;
    },
  };
}

/** By the names that the guide gives them. */
async function newSecrets() {
  const database = await createDatabase();
  onTestFinished(() => database.drop());
  return { 'database-url': database.url, 'master-key': randomBytes(32).toString('base64') };
}

const mountedAt = (path, secrets, names = Object.keys(secrets)) =>
  Object.fromEntries(names.map((name) => [`${path}/${name}`, secrets[name]]));

describe.skipIf(lacks('unshare', 'setpriv', 'findmnt') || lacksNamespaces())(
  "the Dockerfile's result",
  { timeout: 240_000 },
  () => {
    beforeAll(async () => {
      folder = scratchDir();
      chmodSync(folder, 0o755);
      image = await buildImage(folder);
    }, 900_000);
    afterAll(() => rmSync(folder, { recursive: true, force: true }), 240_000);

    it("sets up and serves with the Compose file's settings, under any uid and on a read-only root", async () => {
      const service = parse(readDeployFile('compose.yaml')).services.certgate;
      const secrets = mountedAt('/run/secrets', await newSecrets(), service.secrets);
      const node = await container({ uid: 54_321, variables: service.environment, secrets });
      expect((await node.run('touch', join(node.root, 'var/file'), '/tmp/certgate-file')).output).toMatch(
        /Read-only file system\n.*Read-only file system/,
      );
      expect((await node.run(...image.healthcheck)).code).toBe(1);
      expect(await node.run(...image.entrypoint, 'init')).toMatchObject({ code: 0 });

      const stop = await node.serve(image.cmd, '/readyz');
      expect((await node.run(...image.healthcheck)).code).toBe(0);
      const callers = node.callers();
      expect(await outcome((await callers.identity('node-1')).get('/v1/whoami'))).toBe('200');
      expect((await callers.anonymous.get('/')).headers['content-type']).toContain('text/html');
      const { output } = await node.run('certgate', 'doctor');
      // The tests' own PostgreSQL runs without fsync.
      expect(output.match(/\bfault .*/gi)).toEqual([expect.stringContaining('fsync is off')]);
      callers.hangUp();
      expect(await stop()).toMatchObject({ code: 0 });
    });

    it("does so with the Kubernetes example's, whose pods keep nothing, and answers its probes", async () => {
      const objects = ['kubernetes-init.yaml', 'kubernetes.yaml'].flatMap((file) =>
        parseAllDocuments(readDeployFile(file)),
      );
      const { ConfigMap, Job, Deployment } = Object.fromEntries(objects.map((one) => [one.get('kind'), one.toJS()]));
      const secrets = await newSecrets();
      const podOf = async ({
        spec: {
          template: { spec },
        },
      }) => {
        const [own] = spec.containers;
        const { mountPath } = own.volumeMounts.find(({ name }) => name === 'secrets');
        const settings = {
          uid: spec.securityContext.runAsUser,
          variables: ConfigMap.data,
          secrets: mountedAt(mountPath, secrets),
        };
        return { ...own, ...(await container(settings)) };
      };
      const job = await podOf(Job);
      expect(await job.run(...image.entrypoint, ...job.args)).toMatchObject({ code: 0 });

      const pod = await podOf(Deployment);
      expect(pod.ports.map(({ containerPort }) => containerPort)).toEqual(image.ports);
      const stop = await pod.serve(pod.args, pod.startupProbe.httpGet.path);
      const [live, ready] = [pod.livenessProbe.httpGet.path, pod.readinessProbe.httpGet.path];
      await vi.waitFor(async () => expect(await pod.probe(ready)).toBe('200'), PATIENT);
      expect(await pod.run('certgate', 'admin', 'recover')).toMatchObject({ code: 0 });
      const callers = pod.callers();
      expect((await callers.admin.ok.get('/v1/whoami')).role).toBe('super_admin');
      callers.hangUp();

      const stopped = stop();
      await vi.waitFor(async () => expect(await pod.probe(ready)).toMatch(/^503/), PATIENT);
      expect(await pod.probe(live)).toBe('200');
      expect(await stopped).toMatchObject({ code: 0 });
    });
  },
);
