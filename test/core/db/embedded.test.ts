import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { DataDirInUseError, startEmbeddedPostgres } from '../../../src/core/db/embedded/postgres.js';
import { queryOnce } from '../../support/postgres.js';
import { borrow, own, ownElsewhere, PATIENTLY, scratch, serverPid } from './embedded-harness.js';

// One cluster serves every test here, as making one is slow. Its parent folder has mode 0700.
const parent = fs.mkdtempSync(join(tmpdir(), 'certgate-'));
const dataDir = join(parent, 'data');
const inCluster = (name) => join(dataDir, 'postgres', name);

beforeAll(async () => {
  const postgres = await startEmbeddedPostgres({ dataDir, create: true });
  await queryOnce(postgres.connection, 'CREATE TABLE notes AS SELECT text $$first$$ AS note').finally(postgres.stop);
});
afterAll(() => fs.rmSync(parent, { recursive: true }));

const write = (postgres, note) => postgres.query(`INSERT INTO notes VALUES ('${note}')`);
const notes = async (postgres) => (await postgres.query('SELECT note FROM notes')).map(({ note }) => note);

/** Changes a file of the cluster until the test ends. */
function edit(name, change) {
  const before = fs.readFileSync(inCluster(name), 'utf8');
  fs.writeFileSync(inCluster(name), change(before));
  const undo = () => fs.writeFileSync(inCluster(name), before);
  onTestFinished(undo);
  return undo;
}

describe('an owner', () => {
  it('finds its data after a stop, even when it is allowed to create', async () => {
    const postgres = await own(dataDir, { create: true });
    expect(await notes(postgres)).toContain('first');
    const pid = serverPid(dataDir);
    await postgres.stop();
    await vi.waitFor(() => expect(() => process.kill(pid, 0)).toThrow('ESRCH'), PATIENTLY);
    expect(fs.readdirSync(join(dataDir, 'postgres-run'))).not.toContainEqual(expect.stringMatching(/owner|control/));
  });

  it('gets a durable server with no TCP listener, whatever postgresql.conf says', async () => {
    edit('postgresql.conf', (text) => `${text}fsync=off\nsynchronous_commit=off\nlisten_addresses='127.0.0.1'\n`);
    const postgres = await own(dataDir);
    expect(await postgres.query('SHOW fsync')).toEqual([{ fsync: 'on' }]);
    expect(await postgres.query('SHOW synchronous_commit')).toEqual([{ synchronous_commit: 'on' }]);
    expect(await postgres.query('SHOW listen_addresses')).toEqual([{ listen_addresses: '' }]);
    for (const path of [dataDir, inCluster('.'), inCluster('.s.PGSQL.5432')]) {
      expect(fs.statSync(path).mode & 0o777).toBe(0o700);
    }
  });

  it('is refused beside another, whose server goes on', async () => {
    const first = ownElsewhere(dataDir);
    await first.ready();
    const pid = serverPid(dataDir);
    await expect(own(dataDir)).rejects.toThrow(`Another certgate (process ${first.pid}) is already serving`);
    expect(serverPid(dataDir)).toBe(pid);
    expect(await first.stop()).toBe(0);
    expect(serverPid(dataDir)).toBeUndefined();
  });

  it('is the only one of several that start at once', async () => {
    const results = await Promise.allSettled([own(dataDir), own(dataDir), own(dataDir)]);
    expect(results.filter(({ reason }) => reason instanceof DataDirInUseError)).toHaveLength(2);
    expect(await notes(results.find(({ value }) => value).value)).toContain('first');
  });

  it('leaves the server of the original alone when it starts on a copy', async () => {
    const original = await own(dataDir);
    const pid = serverPid(dataDir);
    const copyDir = scratch();
    const filter = (path) => !fs.lstatSync(path).isSocket();
    fs.cpSync(dataDir, copyDir, { recursive: true, filter });
    await write(await own(copyDir), 'in the copy');
    expect(serverPid(dataDir)).toBe(pid);
    expect(await notes(original)).not.toContain('in the copy');
  });
});

describe('a borrower', () => {
  it("uses the owner's server and leaves it running", async () => {
    const owner = await own(dataDir);
    const pid = serverPid(dataDir);
    const borrower = await borrow(dataDir);
    await write(borrower, 'borrowed');
    await borrower.stop();
    expect(await notes(owner)).toContain('borrowed');
    expect(serverPid(dataDir)).toBe(pid);
  });

  it('runs a server when there is no owner, and keeps it while an owner comes and goes', async () => {
    const borrower = await borrow(dataDir);
    const pid = serverPid(dataDir);
    await (await own(dataDir)).stop();
    expect(serverPid(dataDir)).toBe(pid);
    expect(await notes(borrower)).toContain('first');
    await borrower.stop();
    expect(serverPid(dataDir)).toBeUndefined();
  });
});

describe('after a crash', () => {
  it('replaces the server of a killed owner', async () => {
    const killed = ownElsewhere(dataDir);
    await killed.ready();
    const borrower = await borrow(dataDir);
    await write(borrower, 'before the kill');
    await borrower.stop();
    await killed.kill();
    const orphan = serverPid(dataDir);
    expect(orphan).toBeDefined();
    expect(await notes(await own(dataDir))).toContain('before the kill');
    expect(serverPid(dataDir)).not.toBe(orphan);
  });

  it('restarts a killed server at the same address, with all that was committed', async () => {
    const warn = vi.fn();
    const postgres = await own(dataDir, { warn });
    const open = new pg.Client(postgres.connection).on('error', () => {});
    await open.connect();
    await write(postgres, 'before the crash');
    process.kill(serverPid(dataDir), 'SIGKILL');
    await vi.waitFor(() => expect(warn).toHaveBeenCalledWith(expect.stringContaining('was started again')), PATIENTLY);
    expect(await notes(postgres)).toContain('before the crash');
  });

  it('says why a restart failed, and keeps trying', async () => {
    const warn = vi.fn();
    const postgres = await own(dataDir, { warn });
    const undo = edit('postgresql.conf', (text) => `${text}misspelt=1\n`);
    process.kill(serverPid(dataDir), 'SIGINT');
    await vi.waitFor(() => expect(warn).toHaveBeenCalledWith(expect.stringContaining('"misspelt"')), PATIENTLY);
    undo();
    await vi.waitFor(async () => expect(await notes(postgres)).toContain('first'), PATIENTLY);
  });

  it('starts although the id in the pid file has gone to another process', async () => {
    const earlier = ownElsewhere(dataDir);
    await earlier.ready();
    const stale = fs.readFileSync(inCluster('postmaster.pid'), 'utf8').replace(/^\d+/, process.pid);
    await earlier.stop();
    fs.writeFileSync(inCluster('postmaster.pid'), stale);
    expect(await notes(await own(dataDir))).toContain('first');
  });
});

it('stops its server although its locks and log were deleted', async () => {
  const postgres = await own(dataDir);
  fs.rmSync(join(dataDir, 'postgres-run'), { recursive: true });
  await postgres.stop();
  expect(serverPid(dataDir)).toBeUndefined();
});

it('refuses a cluster of another major version, and says what to do', async () => {
  edit('PG_VERSION', () => '15\n');
  const message = /made by PostgreSQL 15, and this certgate embeds PostgreSQL 18.*restore it with this one/;
  await expect(own(dataDir, { create: true })).rejects.toThrow(message);
  await expect(borrow(dataDir)).rejects.toThrow(message);
  expect(fs.readFileSync(inCluster('PG_VERSION'), 'utf8')).toBe('15\n');
});
