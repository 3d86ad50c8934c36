import { existsSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { findProgram, lacks, skipLoudly } from '../support/programs.js';
import { ALL, useWorld } from './harness.js';
import { ADDRESS, folderIn, gatewayAtAddress, hashOf, randomFile, runClient, startDaemon } from './interop.js';

function cannotRunGanesha() {
  const obstacles = {
    'NFS-Ganesha opens files by their handles, which takes root': process.getuid() !== 0,
    "NFS-Ganesha would replace this machine's own NFS in rpcbind, which is running": existsSync('/run/rpcbind.sock'),
  };
  const obstacle = Object.keys(obstacles).find((why) => obstacles[why]);
  if (obstacle) skipLoudly(obstacle);
  return obstacle !== undefined;
}

const configuration = ({ port, folder, access, state }) => `
NFS_CORE_PARAM { Bind_addr = 127.0.0.1; NFS_Port = ${port}; Protocols = 4; Enable_NLM = false; Enable_RQUOTA = false; Enable_UDP = false; }
NFSV4 { Graceless = true; UseGetpwnam = true; DomainName = localdomain; RecoveryRoot = ${state}; }
NFS_KRB5 { Active_krb5 = false; }
EXPORT {
  Export_Id = 1; Path = ${folder}; Pseudo = /results; Access_Type = ${access}; Squash = None; SecType = sys;
  Protocols = 4; Transports = TCP; Attr_Expiration_Time = 0; FSAL { Name = VFS; }
}`;

describe.skipIf(lacks('ganesha.nfsd', 'nfs-cp', 'nfs-ls') || cannotRunGanesha())(
  'libnfs, through the gateway to NFS-Ganesha',
  () => {
    const world = useWorld(['results', 'other']);
    let folder;
    let gateway;

    async function ganesha(access) {
      const [port, state] = [await freePort(), folderIn(world, `ganesha-${access}`)];
      const file = world.file(join(state, 'conf'), configuration({ port, folder, access, state }));
      // It is kept off the machine's own D-Bus.
      const command = [`DBUS_SYSTEM_BUS_ADDRESS=unix:path=${state}/no-bus`, findProgram('ganesha.nfsd')];
      await startDaemon(world, 'env', [...command, '-F', '-f', file, '-L', 'STDERR', '-p', join(state, 'pid')], port);
      return `127.0.0.1:${port}`;
    }

    beforeAll(async () => {
      folder = folderIn(world, 'results');
      const backends = { backend: await ganesha('RW'), readOnlyBackend: await ganesha('RO') };
      gateway = await gatewayAtAddress(world, [{ protocol: 'tcp', volume: 'results', ...backends }]);
    });

    /** A user with `certgate connect` running, and the address of a file through it. */
    async function userWith(permissions) {
      const user = await world.user(permissions);
      const { port } = await world.spawnTunnel(`${ADDRESS}:${gateway.ports[0]}`, user);
      return {
        ...user,
        url: (path) => `nfs://127.0.0.1/results${path}?version=4&nfsport=${port}&autoreconnect=0`,
      };
    }

    it('lets a writer store a file, and a reader fetch the same bytes but store none', async () => {
      const [writer, reader] = await Promise.all([userWith({ results: ALL }), userWith({ results: ['read'] })]);
      // Debian's libnfs 4.0 cannot make an NFSv4 write of over 4 KB, with or without the gateway.
      const [sent, large] = [randomFile(world, 'sent', 3500), randomFile(world, join(folder, 'large'), 24 << 20)];
      expect(await runClient('nfs-cp', [sent.path, writer.url('/data')])).toMatchObject({ ok: true });
      expect(hashOf(join(folder, 'data'))).toBe(sent.hash);
      for (const [name, { hash }] of Object.entries({ data: sent, large })) {
        const copy = join(world.dir, `${name}.copy`);
        expect(await runClient('nfs-cp', [reader.url(`/${name}`), copy])).toMatchObject({ ok: true });
        expect(hashOf(copy)).toBe(hash);
      }
      expect((await runClient('nfs-ls', [reader.url('')])).output).toMatch(/ data\n/);
      const refused = await runClient('nfs-cp', [sent.path, reader.url('/forbidden')]);
      expect(refused).toMatchObject({ ok: false, output: expect.stringMatching(/ROFS/) });
      expect(existsSync(join(folder, 'forbidden'))).toBe(false);
    });

    it('shows nothing to someone with access to another volume', async () => {
      const stranger = await userWith({ other: ALL });
      expect(await runClient('nfs-ls', [stranger.url('')])).toMatchObject({ ok: false });
    });

    it('is cut by a suspension', async () => {
      const user = await userWith({ results: ALL });
      const [huge, copy] = [world.file(join(folder, 'huge'), ''), join(world.dir, 'part')];
      truncateSync(huge, 2 ** 33);
      const result = await gateway.suspendDuring(user, () => runClient('nfs-cp', [user.url('/huge'), copy]));
      expect(result).toMatchObject({ ok: false });
      rmSync(copy);
    });
  },
);
