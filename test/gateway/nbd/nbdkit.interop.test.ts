import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { freePort } from '../../support/ports.js';
import { lacks } from '../../support/programs.js';
import { useWorld } from '../harness.js';
import { ADDRESS, folderIn, gatewayAtAddress, hashOf, randomFile, runClient, startDaemon } from '../interop.js';

const SIZE = 16 << 20;

describe.skipIf(lacks('nbdkit', 'nbdcopy', 'nbdinfo', 'qemu-img'))('NBD clients, through the gateway to nbdkit', () => {
  const world = useWorld(['disk', 'simple', 'endless', 'private']);
  let gateway;
  let stored;

  async function nbdkit(...args) {
    const port = await freePort();
    await startDaemon(world, 'nbdkit', ['--foreground', '--ipaddr', '127.0.0.1', '--port', `${port}`, ...args], port);
    return `nbd://127.0.0.1:${port}`;
  }

  beforeAll(async () => {
    const folder = folderIn(world, 'disks');
    stored = randomFile(world, 'disks/one.img', SIZE).path;
    randomFile(world, 'disks/two.img', SIZE);
    const files = await nbdkit('file', `dir=${folder}`);
    const volumes = {
      disk: `${files}/one.img`,
      private: `${files}/two.img`,
      simple: await nbdkit('--no-sr', 'file', stored),
      endless: await nbdkit('--filter=rate', 'pattern', '1T', 'rate=400M'),
    };
    gateway = await gatewayAtAddress(world, [{ protocol: 'nbd', volumes }]);
  });

  /** Both clients read their certificates from a folder, under fixed names. */
  async function userWith(permissions) {
    const user = await world.user(permissions);
    const dir = folderIn(world, user.name);
    const files = { 'ca-cert': readFileSync(world.files.caFile), 'client-cert': user.cert, 'client-key': user.key };
    for (const [name, content] of Object.entries(files)) world.file(join(dir, `${name}.pem`), content);
    const [port] = gateway.ports;
    return {
      ...user,
      uri: (volume) => `nbds://${ADDRESS}:${port}/${volume}?tls-certificates=${dir}`,
      qemuCredentials: ['--object', `tls-creds-x509,id=tls,dir=${dir},endpoint=client`],
      qemuImage: (volume) => `driver=nbd,host=${ADDRESS},port=${port},export=${volume},tls-creds=tls`,
    };
  }

  const convert = (user, ...args) => runClient('qemu-img', ['convert', ...user.qemuCredentials, ...args]);
  const CLIENTS = {
    nbdcopy: {
      read: (user, volume, file) => runClient('nbdcopy', [user.uri(volume), file ?? 'null:']),
      write: (user, volume, file) => runClient('nbdcopy', [file, user.uri(volume)]),
    },
    'qemu-img': {
      read: (user, volume, file) =>
        file
          ? convert(user, '-O', 'raw', '--image-opts', user.qemuImage(volume), file)
          : convert(
              user,
              '-n',
              '--image-opts',
              '--target-image-opts',
              user.qemuImage(volume),
              'driver=null-co,size=1T',
            ),
      write: (user, volume, file) =>
        convert(user, '-n', '-f', 'raw', '--target-image-opts', file, user.qemuImage(volume)),
    },
  };

  describe.each(Object.keys(CLIENTS))('%s', (name) => {
    const { read, write } = CLIENTS[name];
    const copy = () => join(world.dir, `${name}.img`);

    it.each(['disk', 'simple'])('writes the volume %s, and a reader gets the same bytes', async (volume) => {
      const image = randomFile(world, 'new.img', SIZE);
      expect(await write(await userWith({ [volume]: ['read', 'write'] }), volume, image.path)).toMatchObject({
        ok: true,
      });
      expect(hashOf(stored)).toBe(image.hash);
      expect(await read(await userWith({ [volume]: ['read'] }), volume, copy())).toMatchObject({ ok: true });
      expect(hashOf(copy())).toBe(image.hash);
    });

    it('cannot write with read alone, nor read another volume of the same server', async () => {
      const [reader, before] = [await userWith({ disk: ['read'] }), hashOf(stored)];
      const written = await write(reader, 'disk', randomFile(world, 'new.img', SIZE).path);
      expect(written).toMatchObject({ ok: false, output: expect.stringMatching(/read-only|Permission denied/i) });
      expect(hashOf(stored)).toBe(before);
      expect(await read(reader, 'private', copy())).toMatchObject({
        ok: false,
        output: expect.stringMatching(/policy|denied/i),
      });
      expect(await read(reader, 'two.img', copy())).toMatchObject({ ok: false });
    });

    it('is cut by a suspension, which the server survives', async () => {
      const user = await userWith({ endless: ['read'] });
      expect(await gateway.suspendDuring(user, () => read(user, 'endless'))).toMatchObject({ ok: false });
      const next = await userWith({ endless: ['read'] });
      expect((await runClient('nbdinfo', ['--size', next.uri('endless')])).output).toBe(`${2 ** 40}\n`);
    });
  });

  it('shows nbdinfo the exports of its user, and their holes', async () => {
    const user = await userWith({ disk: ['read'], simple: ['read', 'write'] });
    const { exports } = JSON.parse((await runClient('nbdinfo', ['--json', '--list', user.uri('')])).stdout);
    expect(exports).toMatchObject([
      { 'export-name': 'disk', is_read_only: true, can_trim: false, 'export-size': SIZE },
      { 'export-name': 'simple', is_read_only: false, can_trim: true },
    ]);
    const map = await runClient('nbdinfo', ['--json', '--map', user.uri('disk')]);
    expect(JSON.parse(map.stdout)).toMatchObject([{ offset: 0, length: SIZE, description: 'data' }]);
    const plain = await runClient('nbdinfo', [`nbd://${ADDRESS}:${gateway.ports[0]}/disk`]);
    expect(plain).toMatchObject({ ok: false, output: expect.stringMatching(/TLS/) });
  });
});
