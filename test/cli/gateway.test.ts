import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { ALL, closeOf, echoes, HOST, startBackend, useWorld } from '../gateway/harness.js';
import { freePort } from '../support/ports.js';
import { issue } from '../support/storage-service.js';
import { failing, runHere, SAVED_FORMS } from './harness.js';

const world = useWorld(['results']);
let tcp;

beforeAll(async () => {
  const echo = world.keep(await startBackend((socket) => socket.pipe(socket)));
  tcp = { protocol: 'tcp', volume: 'results', backend: echo.address };
});

const YAML = `url: [https://certgate:8443]
caFile: ca.pem
certFile: client.pem
keyFile: client-key.pem
server: {certFile: server.pem, keyFile: server-key.pem}
listeners:
  - {protocol: tcp, listen: "0.0.0.0:12049", volume: results, backend: "127.0.0.1:2049", readOnlyBackend: "127.0.0.1:2050"}
  - {protocol: nbd, listen: "0.0.0.0:10809", volumes: {disk-1: "nbd://127.0.0.1:10810/"}}
  - {protocol: s3, listen: "0.0.0.0:9000", backend: {url: "http://127.0.0.1:7480", region: default, accessKeyId: GATEWAY, secretAccessKeyFile: s3.secret}}
`;

describe('checking the settings', () => {
  beforeAll(() => void world.file('s3.secret', 'the-secret\n'));
  const check = (text, ...flags) =>
    runHere(['gateway', '--config', world.file('gateway.yaml', text), '--check', ...flags]);

  it.each([['plain UTF-8', (text) => text], ...Object.entries(SAVED_FORMS)])('takes a file in %s', async (_, save) => {
    const listeners = ['tcp 0.0.0.0:12049', 'nbd 0.0.0.0:10809', 's3 0.0.0.0:9000'];
    expect(JSON.parse((await check(save(YAML), '--json')).stdout)).toEqual({ listeners, warnings: [] });
  });

  it.each([
    ['readOnlyBackend', 'readonlyBackend', /line 7.*listeners\[0\]: unknown field "readonlyBackend"/],
    [' volume: results,', '', /listeners\[0\].volume: is required/],
    ['protocol: nbd', 'protocol: nfs', /line 8.*listeners\[1\].protocol: must be tcp, nbd or s3/],
    ['"0.0.0.0:9000"', '9000', /listeners\[2\].listen: must be an address like/],
    ['0.0.0.0:9000', '0.0.0.0:10809', /line 9.*listeners\[2\].listen: 0.0.0.0:10809 is taken/],
    ['127.0.0.1:2049', '127.0.0.1:99999', /listeners\[0\].backend: must be an address like/],
    ['nbd://', 'nbds://', /listeners\[1\].volumes.disk-1: must be like "nbd:/],
    ['disk-1:', 'disk/1:', /volumes.disk\/1: must be 1 to 128 of/],
    ['7480', '7480/bucket', /listeners\[2\].backend.url: must be like .* without a path/],
    ['s3.secret', 'absent', /backend.secretAccessKeyFile: .*absent cannot be read/],
    ['secretAccessKeyFile: s3.secret', 'secretAccessKey: hunter2', /^(?!.*hunter2).*unknown field "secretAccessKey"/],
    ['https://certgate', 'http://certgate', /url\[0\]: must be like "https:/],
    ['keyFile: server-key.pem', 'keyFile: client-key.pem', /client-key.pem is not the key of the certificate in/],
    ['server.pem, keyFile: server-key', 'client.pem, keyFile: client-key', /client.pem is not a server certificate/],
    ['listeners:', 'limits: {handshakes: 0}\nlisteners:', /line 6.*limits.handshakes: /],
  ])('points at %s written as %s', async (from, to, message) => {
    expect(await check(YAML.replace(from, to))).toMatchObject(failing(1, message));
  });

  it('warns of a backend that readers share with writers', async () => {
    const { code, stderr } = await check(YAML.replace('2050', '2049'));
    expect(code).toBe(0);
    expect(stderr).toMatch(/^warning: 127.0.0.1:2049 serves the volume results and readers of results/);
  });
});

describe('certgate gateway', () => {
  it('reloads on SIGHUP, drains on SIGTERM, and stops at a second one', async () => {
    const ports = [await freePort(), await freePort()];
    const [first, second] = ports.map((port) => ({ ...tcp, listen: `127.0.0.1:${port}` }));
    const { child, printed, ended, file } = await world.spawnGateway([first]);
    const user = await world.user({ results: ALL });
    const socket = await world.dial(ports[0], user);
    world.file(file, 'listeners: [');
    child.kill('SIGHUP');
    await printed(/cannot reload, so the old settings stay: .*line 1/);
    world.file(file, stringify(world.settings([first, second])));
    child.kill('SIGHUP');
    await printed(/"reloaded"/);
    expect(await echoes(await world.dial(ports[1], user))).toBe(true);
    child.kill('SIGTERM');
    await printed(/"stopping"/);
    expect(await echoes(socket)).toBe(true);
    child.kill('SIGTERM');
    expect(await ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/"cut":"GATEWAY_STOPPING"/) });
  });

  it('says what role it lacks', async () => {
    const { cert, key } = await world.user();
    const files = { certFile: world.file('member.pem', cert), keyFile: world.file('member-key.pem', key) };
    const started = world.spawnGateway([{ ...tcp, listen: `127.0.0.1:${await freePort()}` }], files);
    await expect(started).rejects.toThrow(/ended with 4:\n.*have the role storage_service/);
  });
});

describe('certgate connect', () => {
  const local = async (port) => {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    await once(socket, 'connect');
    return socket;
  };

  it('carries connections, follows a renewal, and passes on a cut', async () => {
    const [gateway, user] = [await world.gateway(tcp), await world.user({ results: ALL })];
    const { port, files, printed } = await world.spawnTunnel(`127.0.0.1:${gateway.port}`, user, '--server-name', HOST);
    const early = await local(port);
    expect(await echoes(early)).toBe(true);

    const renewed = await issue(world.server, user.name);
    world.file(files.cert, renewed.cert);
    expect(await echoes(await local(port)), 'between the two files of a renewal').toBe(true);
    world.file(files.key, renewed.key);
    await world.server.admin.ok.post(`/v1/certificates/${user.serial}/revoke`, { reason: 'superseded' });
    await closeOf(early);
    expect(early.errored?.code).toBe('ECONNRESET');
    await printed(/the gateway ended a connection/);
    const late = await local(port);
    expect(String(await once(late.end('last words'), 'data'))).toBe('last words');
  });

  it('sends nothing to a gateway whose certificate has another name', async () => {
    const [gateway, user] = [await world.gateway(tcp), await world.user({ results: ALL })];
    const { port, printed } = await world.spawnTunnel(
      `127.0.0.1:${gateway.port}`,
      user,
      '--server-name',
      'other.localhost',
    );
    expect(await echoes(await local(port))).toBe(false);
    await printed(/no connection to 127.0.0.1:\d+: Hostname\/IP does not match/);
    expect(gateway.accessOf(user)).toBeUndefined();
  });

  it('lends a certificate to other machines only when told to', async () => {
    expect(await runHere('connect 127.0.0.1:1 --listen 0.0.0.0:2049')).toMatchObject(failing(2, /--allow-remote/));
    expect(await runHere('connect gateway --listen 127.0.0.1:2049')).toMatchObject(failing(2, /Give HOST:PORT/));
  });
});
