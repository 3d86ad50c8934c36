import { afterEach, expect, test, vi } from 'vitest';
import { printableLines } from '../../src/api/printable.js';
import { createLog } from '../../src/server/log.js';
import { useServer } from '../cli/harness.js';

const world = useServer();
const CONTROL = /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/u;

afterEach(() => vi.restoreAllMocks());

test('line breaks and tabs stay, and a carriage return alone does not', () => {
  expect(printableLines('a\r\nb\n\tc\rd\u001b\u009b\u202e')).toBe('a\r\nb\n\tc\\u000dd\\u001b\\u009b\\u202e');
});

test('control characters in a refused address are escaped in the audit log and its CSV', async () => {
  const member = await world.server.identity('member');
  await member.get('/v1/identities/%1B[2J%C2%9B');
  const { stdout } = await world.admin.ok('audit list --csv');
  expect(stdout).toContain('identity:\\u001b[2J\\u009b');
  expect(stdout).not.toMatch(CONTROL);
});

test('so are those in any other cell of a CSV, and in the detail of an error', async () => {
  const { admin } = world.server;
  await admin.ok.post('/v1/access/check', { identity: 'x\u001b[2J', volume: 'v\u009b', permission: 'read' });
  const { stdout } = await world.admin.ok('access log --csv');
  expect(stdout).toContain('x\\u001b[2J');
  expect(stdout).not.toMatch(CONTROL);
  expect((await admin.get('/v1/identities/%C2%9B2J')).bytes.toString()).not.toMatch(CONTROL);
});

test("a request's id comes back escaped", async () => {
  const { headers } = await world.server.admin.get('/v1/whoami', undefined, { 'x-request-id': 'a\u009b2J' });
  expect(headers['x-request-id']).toBe('a\\u009b2J');
});

test('a log line holds no control character, and means the same', () => {
  const write = vi.spyOn(process.stderr, 'write').mockImplementation(() => true);
  createLog({ logLevel: 'info' }).info({ name: 'a\u009b\u202e\u007f' }, 'request');
  const [[line]] = write.mock.calls;
  expect(line).not.toMatch(CONTROL);
  expect(JSON.parse(line).name).toBe('a\u009b\u202e\u007f');
});
