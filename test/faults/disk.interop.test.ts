import { execFileSync, spawnSync } from 'node:child_process';
import { rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { certgate, scratchDir, spawnServer } from '../support/command.js';
import { findProgram, lacks, skipLoudly } from '../support/programs.js';
import { outcome, unique } from '../support/server.js';
import { PATIENTLY, warningCodes } from './support.js';

const mount = (folder) => spawnSync(findProgram('mount'), ['-t', 'tmpfs', '-o', 'size=128m,mode=755', 'tmpfs', folder]);
const unmount = (folder) => execFileSync(findProgram('umount'), ['--lazy', folder]);

function cannotMount() {
  const folder = scratchDir();
  const mounted = mount(folder).status === 0;
  if (mounted) unmount(folder);
  else skipLoudly('this user may not mount a small file system');
  rmSync(folder, { recursive: true });
  return !mounted;
}

test.skipIf(lacks('mount', 'umount') || cannotMount())(
  "the embedded database's disk is warned of before it is full, and named when it is",
  async () => {
    const disk = scratchDir();
    expect(mount(disk).status).toBe(0);
    onTestFinished(() => {
      unmount(disk);
      rmSync(disk, { recursive: true });
    });
    const dataDir = join(disk, 'data');
    const server = await spawnServer({ dataDir });
    onTestFinished(() => server.stop());
    expect(await warningCodes(server)).toEqual(['DISK_LOW']);
    const { storage } = await server.admin.ok.get('/v1/status');
    expect(storage.freeBytes).toBeLessThan(128 * 2 ** 20);
    expect(await outcome(server.http.get('/readyz'))).toBe('200');

    const { bavail, bsize } = statfsSync(disk);
    const filler = join(disk, 'filler');
    expect(() => writeFileSync(filler, Buffer.alloc((bavail + 1000) * bsize))).toThrow('ENOSPC');
    const write = async () => (await server.admin.post('/v1/volume-groups', { name: unique() })).body.detail;
    await expect.poll(write, { ...PATIENTLY, interval: 1 }).toContain("the database's disk is full");
    expect(await server.http.get('/readyz')).toMatchObject({
      status: 503,
      body: { detail: expect.stringContaining('disk is full') },
    });
    const doctor = await certgate(['doctor', '--data-dir', dataDir]);
    expect(doctor).toMatchObject({ code: 3, stdout: expect.stringMatching(/disk is full|no space left/i) });

    rmSync(filler);
    await expect.poll(() => outcome(server.admin.post('/v1/groups', { name: unique() })), PATIENTLY).toBe('201');
  },
  120_000,
);
