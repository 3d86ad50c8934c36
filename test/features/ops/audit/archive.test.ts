import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { failing, runHere } from '../../../cli/harness.js';
import { adminEnv, certgate, scratchDir } from '../../../support/command.js';
import { queryOnce } from '../../../support/postgres.js';
import { outcome, startServer } from '../../../support/server.js';

const scratch = scratchDir();
const file = join(scratch, 'audit.jsonl');
const HOUR = 3_600_000;
let server;
let admin;
let early;
let archived;
const run = (...args) => certgate(['audit', ...args, '--json'], { env: adminEnv(server) });
const query = (statement) => queryOnce(server.config.databaseUrl, statement);
const verify = (body = {}) => admin.post('/v1/audit/verify', body);

beforeAll(async () => {
  server = await startServer();
  admin = server.admin.ok;
  early = (await verify()).checkpoint;
  await admin.post('/v1/groups', { name: '\u00f6ld' });
  server.advance(2 * HOUR);
  for (const name of ['new-1', 'new-2']) await admin.post('/v1/groups', { name });
  archived = JSON.parse((await run('archive', file, '--before', new Date(Date.now() + HOUR).toISOString())).stdout);
});
afterAll(async () => {
  await server.stop();
  rmSync(scratch, { recursive: true, force: true });
});

test('old records move to the file, and the chain still verifies', async () => {
  const records = readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => JSON.parse(line));
  expect([records.length, records.at(-1).target]).toEqual([archived.removed, 'group:\u00f6ld']);
  expect((await admin.get('/v1/audit')).items.map(({ target }) => target)).toEqual([
    'group:new-1',
    'group:new-2',
    'audit',
  ]);
  expect(await query('select count(*)::int as count from audit_records')).toEqual([{ count: 3 }]);
  for (const checkpoint of [undefined, early, archived.checkpoint])
    expect(await verify({ checkpoint })).toMatchObject({ ok: true, records: 3 });
  expect(await verify({ checkpoint: `${archived.removed}:${'0'.repeat(64)}` })).toMatchObject({ ok: false });
});

test('a checkpoint from the archived part is said to be uncompared, and is kept', async () => {
  expect((await verify({ checkpoint: archived.checkpoint })).checkpointCompared).toBe(true);
  const kept = join(scratch, 'checkpoint');
  writeFileSync(kept, early);
  const { stdout, stderr } = await runHere(['audit', 'verify', '--checkpoint-file', kept, '--json'], adminEnv(server));
  const { checkpoint, checkpointCompared } = JSON.parse(stdout);
  expect([checkpointCompared, stderr]).toEqual([false, expect.stringContaining('was not compared')]);
  expect(readFileSync(`${kept}.${Number.parseInt(early, 10)}`, 'utf8')).toBe(`${early}\n`);
  expect(readFileSync(kept, 'utf8')).toBe(`${checkpoint}\n`);
});

test('the file verifies, also with Windows line ends, unless it was edited', async () => {
  const copy = join(scratch, 'copy.jsonl');
  writeFileSync(copy, `\uFEFF${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`);
  expect(JSON.parse((await run('verify-archive', copy)).stdout)).toMatchObject({
    ok: true,
    checkpoint: archived.checkpoint,
  });
  writeFileSync(copy, readFileSync(file, 'utf8').replace('group:\u00f6ld', 'group:odd'));
  const { code, stdout } = await run('verify-archive', copy);
  expect([code, JSON.parse(stdout).brokenAt]).toEqual([3, archived.removed]);
});

test('the file verifies as UTF-16, and any other change of its form is named', async () => {
  const [copy, text] = [join(scratch, 'saved.jsonl'), readFileSync(file, 'utf8')];
  const verifying = (content) => {
    writeFileSync(copy, content);
    return runHere(['audit', 'verify-archive', copy], adminEnv(server));
  };
  const wide = (content) => Buffer.from(content, 'utf16le');
  for (const content of [wide(`\uFEFF${text}`), wide(`\uFEFF${text}`).swap16(), wide(text)]) {
    expect(await verifying(content)).toMatchObject({ code: 0, stdout: expect.stringContaining(archived.checkpoint) });
  }
  expect(await verifying(Buffer.from(text, 'latin1'))).toMatchObject(failing(1, /is not UTF-8/));
  expect(await verifying(text.replace('Z"', '+00:00"'))).toMatchObject(failing(1, /line 2: .*\(time: /));
  expect(await verifying('')).toMatchObject(failing(1, /is empty/));
});

test('verifications queue for one connection, and only a few may wait', async () => {
  const blocker = new pg.Client(server.config.databaseUrl);
  await blocker.connect();
  await blocker.query('begin; lock audit_base');
  const outcomes = [];
  const calls = Array.from({ length: 12 }, async () =>
    outcomes.push(await outcome(server.admin.post('/v1/audit/verify', {}))),
  );
  const blocked =
    "select from pg_stat_activity where datname = current_database() and query like '%\"audit_base\"%' and wait_event = 'relation'";
  try {
    await vi.waitFor(() => expect(outcomes).toEqual(Array(4).fill('429 BUSY')), 10_000);
    await vi.waitFor(async () => expect(await query(blocked)).toHaveLength(1), 10_000);
    expect(await outcome(server.admin.get('/v1/certificates'))).toBe('200');
  } finally {
    await blocker.end();
    await Promise.all(calls);
  }
  expect(outcomes.slice(4)).toEqual(Array(8).fill('200'));
});

test('an export that does not start at the base removes nothing', async () => {
  const { checkpoint } = await verify();
  expect((await server.admin.post('/v1/audit/archive', { after: null, checkpoint })).body.code).toBe(
    'ARCHIVE_OUT_OF_DATE',
  );
  expect((await server.admin.post('/v1/audit/archive', { after: archived.checkpoint, checkpoint: early })).status).toBe(
    409,
  );
});

test('records cannot be passed off as archived, and a broken log cannot be archived', async () => {
  const { checkpoint } = await verify();
  await query('update audit_base set (seq, mac) = (select seq, mac from audit_records order by seq limit 1)');
  await query('delete from audit_records where seq = (select seq from audit_base)');
  expect(await verify()).toMatchObject({ ok: false, problem: 'a record is missing' });
  expect((await server.admin.post('/v1/audit/archive', { after: null, checkpoint })).body.code).toBe('AUDIT_BROKEN');
});
