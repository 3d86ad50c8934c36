import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { sentenceOf } from '../../../../src/core/audit/sentence.js';
import { useServer } from '../../../cli/harness.js';
import { startCommand } from '../../../support/command.js';
import { attachStatements } from '../../../support/documents.js';
import { outcome } from '../../../support/server.js';
import { aGrant, aGroup } from '../../../support/things.js';

const world = useServer();
const read = (query, reader = world.server.admin) => reader.ok.get(`/v1/audit?${query}`);
const sentences = async (query, reader = undefined) => (await read(query, reader)).items.map(({ summary }) => summary);
const end = async () => (await read('order=desc&limit=1')).resumeAfter;

describe('who gave whom what', () => {
  const JOINED = 'admin added ana to the group compute.';
  const TO_ANA = 'admin gave ana read and write on the volume results.';
  const TAKEN = 'admin removed the grant that gave ana read and write on the volume results.';
  const TO_GROUP = 'admin gave the group compute read on the volume group lab until 2999-01-01 00:00 UTC.';
  const TO_ALL = 'admin gave anabel read on every volume.';

  beforeAll(async () => {
    const { server } = world;
    const admin = server.admin.ok;
    for (const name of ['lab', 'other']) await admin.post('/v1/volume-groups', { name });
    await admin.post('/v1/volumes', { name: 'results', volumeGroup: 'lab' });
    await admin.post('/v1/volumes', { name: 'results-2', volumeGroup: 'other' });
    await server.identity('ana', { kind: 'user' });
    await server.identity('anabel', { attributes: { identity: 'ana' } });
    await admin.post('/v1/groups', { name: 'compute' });
    await admin.put('/v1/groups/compute/members/ana');
    const onResults = { scope: 'volume', target: 'results', permissions: ['read', 'write'] };
    await admin.delete(`/v1/access-policies/${await aGrant(server, { identity: 'ana' }, onResults)}`);
    await aGrant(
      server,
      { group: 'compute' },
      { scope: 'volumegroup', target: 'lab', expiresAt: '2999-01-01T00:00:00Z' },
    );
    await aGrant(server, { identity: 'anabel' }, { scope: 'volume', target: 'results-2', name: 'ana' });
    await aGrant(server, { identity: 'anabel' });
  });

  test('is found by its subject, in any case, and by no other text in a record', async () => {
    const created = 'admin created the user ana, with the role member.';
    for (const subject of ['ana', 'identity:ANA']) {
      expect(await sentences(`subject=${subject}`)).toEqual([created, JOINED, TO_ANA, TAKEN]);
    }
    expect(await sentences('subject=group:compute')).toEqual([JOINED, TO_GROUP]);
    expect(await sentences('subject=group:ana')).toEqual([]);
  });

  test('is found by the volume that it reaches, and by the volume group', async () => {
    const onResults = ['admin created the volume lab/results.', TO_ANA, TAKEN, TO_GROUP, TO_ALL];
    expect(await sentences('volume=results')).toEqual(onResults);
    expect(await sentences('volumeGroup=lab')).toEqual(['admin created the volume group lab.', ...onResults]);
    expect(await sentences('volume=results&subject=ana')).toEqual([TO_ANA, TAKEN]);
    expect(await sentences('volume=none')).toEqual([]);
    expect((await world.admin.ok('audit list --volume results --subject compute')).stdout).toContain(TO_GROUP);
    expect((await world.server.admin.ok.post('/v1/audit/verify', {})).ok).toBe(true);
  });

  test('tells a reader nothing of a volume that it is denied', async () => {
    const auditor = await world.server.identity('auditor', { role: 'auditor' });
    const deny = { Effect: 'Deny', Action: 'audit:ListRecords', Resource: 'volume:lab/results' };
    await attachStatements(world.server.admin, { username: 'auditor' }, [deny]);
    expect(await sentences('volume=results', auditor)).toEqual([]);
  });
});

test.each(['success', 'denied'])('a %s record whose details were tampered with still reads', (result) => {
  const odd = { toString: 1 };
  const record = { actor: 'ana', action: 'iam:AddGroupMember', target: 'group:a', outcome: result };
  expect(sentenceOf({ ...record, details: { identity: odd, code: odd, count: odd } })).toBe(
    `ana ${result === 'denied' ? 'was refused' : 'performed'} iam:AddGroupMember on the group a.`,
  );
});

test('asking whether a browser is signed in writes no denial, and a forged cookie does', async () => {
  const after = await end();
  const refresh = (headers) => world.server.anonymous.post('/v1/console/refresh', undefined, headers);
  expect(await outcome(refresh({}))).toBe('401 UNAUTHENTICATED');
  expect(await sentences(`after=${after}`)).toEqual([]);
  await refresh({ cookie: '__Host-certgate-refresh=forged' });
  expect(await sentences(`after=${after}`)).toEqual([expect.stringMatching(/^An anonymous client was refused/)]);
});

describe('a reader who resumes', () => {
  test('gets each record once, however it pages, and moves on when nothing matches', async () => {
    const seen = [];
    for (let after = 0, more = true; more; ) {
      const page = await read(`after=${after}&limit=3`);
      seen.push(...page.items.map(({ seq }) => seq));
      [after, more] = [page.resumeAfter, page.nextCursor !== null];
    }
    expect(seen).toEqual(Array.from({ length: await end() }, (_, index) => index + 1));
    expect(await read('after=0&actor=nobody')).toEqual({ items: [], nextCursor: null, resumeAfter: await end() });
  });

  test('follows from a cursor file, across its own death', async () => {
    const cursor = world.file('cursor', `\uFEFF${await end()}\r\n`);
    const args = ['audit', 'list', '--json', '--cursor-file', cursor];
    const targetsIn = ({ stdout }) =>
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).target);
    const follower = startCommand([...args, '--follow'], { env: world.admin.env });
    const groups = [];
    try {
      for (let round = 0; round < 2; round++) {
        groups.push(`group:${await aGroup(world.server)}`);
        const last = await end();
        await vi.waitFor(() => expect(readFileSync(cursor, 'utf8')).toBe(`${last}\n`), { timeout: 60_000 });
      }
    } finally {
      follower.child.kill('SIGKILL');
    }
    expect(targetsIn(await follower.ended)).toEqual(groups);
    const missed = await aGroup(world.server);
    expect(targetsIn(await startCommand(args, { env: world.admin.env }).ended)).toEqual([`group:${missed}`]);
  });

  test('is told of records that were archived, and of a log that is shorter than it was', async () => {
    await world.admin.ok(`audit archive ${world.path('archive.jsonl')} --before 2999-01-01`);
    const last = await end();
    for (const after of [1, last + 1]) {
      expect(await outcome(world.server.admin.get(`/v1/audit?after=${after}`))).toBe('409 AUDIT_GAP');
    }
    expect(await sentences(`after=${last - 1}`)).toEqual(['admin archived a part of the audit log.']);
  });
});
