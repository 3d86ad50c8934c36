import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { freePort } from '../../support/ports.js';
import { lacks } from '../../support/programs.js';
import { folderIn, runClient, startDaemon } from '../interop.js';

export const lacksCeph = () => lacks('ceph', 'monmaptool', 'ceph-mon', 'ceph-osd', 'radosgw', 'radosgw-admin');

export const CEPH_KEY = { accessKeyId: 'GATEWAYKEY', secret: 'the-secret-of-ceph' };

const configuration = ({ fsid, dir, monitor, osdPort, rgwPort }) => `[global]
fsid = ${fsid}
mon host = ${monitor}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = ${dir}
log file = ${dir}/$name.log
mon cluster log file = ${dir}/cluster.log
crash dir = ${dir}
admin socket = ""
keyring = ${dir}/keyring
mon data = ${dir}/mon
mon data avail crit = 0
mon allow pool size one = true
paxos propose interval = 0.02
osd data = ${dir}/osd
osd objectstore = memstore
memstore device bytes = ${2 ** 31}
osd crush chooseleaf type = 0
osd pool default size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd pool default pg autoscale mode = off
rgw data = ${dir}
rgw frontends = beast endpoint=127.0.0.1:${rgwPort}
rgw thread pool size = 16
[osd]
public addr = v2:127.0.0.1:${osdPort}
`;

/** A Ceph of one monitor, one OSD in memory and RGW, all on loopback. Gives RGW's URL. */
export async function startCeph(world) {
  const dir = folderIn(world, 'ceph');
  for (const name of ['mon', 'osd']) folderIn(world, `ceph/${name}`);
  const [monPort, osdPort, rgwPort] = [await freePort(), await freePort(), await freePort()];
  const [fsid, osdId, monitor] = [randomUUID(), randomUUID(), `[v2:127.0.0.1:${monPort}]`];
  const conf = ['--conf', world.file('ceph/ceph.conf', configuration({ fsid, dir, monitor, osdPort, rgwPort }))];
  const step = async (program, ...args) => {
    const { ok, output } = await runClient(program, [...conf, ...args]);
    if (!ok) throw new Error(`${program} failed: ${output}`);
  };
  const monmap = join(dir, 'monmap');
  await step('monmaptool', '--create', '--fsid', fsid, '--addv', 'a', monitor, monmap);
  await step('ceph-mon', '--id', 'a', '--mkfs', '--monmap', monmap);
  await startDaemon(world, 'ceph-mon', [...conf, '--id', 'a', '-f'], monPort);
  await step('ceph', 'osd', 'new', osdId);
  await step('ceph-osd', '--id', '0', '--mkfs', '--osd-uuid', osdId);
  await startDaemon(world, 'ceph-osd', [...conf, '--id', '0', '-f'], osdPort);
  const key = ['--access-key', CEPH_KEY.accessKeyId, '--secret', CEPH_KEY.secret];
  await step('radosgw-admin', 'user', 'create', '--uid', 'gateway', '--display-name', 'gateway', ...key);
  await startDaemon(world, 'radosgw', [...conf, '-f'], rgwPort);
  return `http://127.0.0.1:${rgwPort}`;
}
