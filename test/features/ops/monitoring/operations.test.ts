import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { certgate, toFlags } from '../../../support/command.js';
import { queryOnce } from '../../../support/postgres.js';
import { newKey, startServer } from '../../../support/server.js';

const lines = [];
let server;

beforeAll(async () => {
  server = await startServer({}, { log: pino({ level: 'info' }, { write: (line) => lines.push(JSON.parse(line)) }) });
});
afterAll(() => server.stop());

describe('status', () => {
  const nodes = async () => (await server.admin.ok.get('/v1/status')).nodes;

  test('lists each node with its revision, until it stops', async () => {
    const second = await startServer({}, { beside: server });
    await second.admin.ok.post('/v1/groups', { name: 'seen-by-both' });
    const { revision } = await server.admin.ok.get('/v1/status');
    for (const node of [server, second]) await node.runJob('report this node');
    expect(await nodes()).toMatchObject(
      [server, second].map(({ urls }) => ({ url: urls.mtls, revision, silent: false })),
    );
    await second.stop();
    expect(await nodes()).toHaveLength(1);
  });

  test('warns of a node that went silent, and forgets it later', async () => {
    const query = (statement) => queryOnce(server.config.databaseUrl, statement);
    await query(
      `insert into nodes values ('lost', 'elsewhere', 7, 'https://elsewhere', '0', '0', now(), now() - interval '1 minute')`,
    );
    expect((await server.admin.ok.get('/v1/status')).warnings).toContainEqual(
      expect.objectContaining({ code: 'NODE_SILENT' }),
    );
    await query(`update nodes set seen_at = now() - interval '1 hour' where id = 'lost'`);
    await server.runJob('forget nodes that are gone');
    expect(await nodes()).toHaveLength(1);
  });
});

describe('metrics', () => {
  test('count decisions and waiting approvals, and have every series that the alert rules use', async () => {
    await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('waiting')).csr });
    await server.admin.ok.post('/v1/access/check', { identity: 'waiting', volume: 'v', permission: 'read' });
    await server.http.ok.get('/pki/crls.pem');
    const text = await server.admin.ok.get('/metrics');
    expect(text).toContain('certgate_decisions_total{reason="IDENTITY_PENDING"} 1\n');
    expect(text).toContain('certgate_waiting_approvals 1\n');
    expect(text).toContain('certgate_check_duration_seconds_count 1\n');
    expect(text).toMatch(/certgate_ca_seconds_left\{id="\w+",kind="root",state="active"\} \d{9}\n/);
    expect(text).toMatch(/certgate_crl_seconds_left\{id="\w+",imported="false"\} \d{5,}\n/);

    const [{ rules }] = parse(readFileSync('deploy/prometheus/alerts.yml', 'utf8')).groups;
    const used = rules.flatMap(({ expr }) => expr.match(/certgate_\w+/g) ?? []);
    expect(used.length).toBeGreaterThan(5);
    for (const name of used) expect(text).toContain(`# TYPE ${name.replace(/_bucket$/, '')} `);
  });
});

describe('the log', () => {
  test("names a change by the id in its reply, and keeps the caller's own id", async () => {
    const { headers } = await server.admin.post('/v1/groups', { name: 'logged' });
    expect(lines.find(({ requestId }) => requestId === headers['x-request-id'])).toMatchObject({
      route: 'POST /v1/groups',
      identity: 'admin',
      status: 201,
    });
    const asked = {
      subject: { type: 'user', id: 'admin' },
      action: { name: 'read' },
      resource: { type: 'volume', id: 'v' },
    };
    for (const body of [asked, {}]) {
      const reply = await server.admin.post('/access/v1/evaluation', body, { 'x-request-id': 'their id' });
      expect(reply.headers['x-request-id']).toBe('their id');
    }
  });

  test('holds no secret from an address, a header or a body', async () => {
    const before = lines.length;
    await server.anonymous.get('/v1/enrollments/SECRET');
    await server.withAuthorization('Token SECRET').get('/v1/whoami?X-Amz-Signature=SECRET');
    await server.anonymous.post('/v1/login', { username: 'admin', password: 'SECRET' });
    expect(lines.length - before).toBe(3);
    expect(JSON.stringify(lines)).not.toContain('SECRET');
  });
});

describe('doctor', () => {
  async function doctor(more = {}) {
    const { dataDir, databaseUrl, publicPort } = server.config;
    const { code, stdout } = await certgate([
      'doctor',
      '--json',
      ...toFlags({ dataDir, databaseUrl, publicPort, ...more }),
    ]);
    return {
      code,
      ...Object.fromEntries(
        JSON.parse(stdout).findings.map(({ check, level, detail }) => [check, `${level}: ${detail}`]),
      ),
    };
  }

  test('passes what is sound, and names what is not', async () => {
    chmodSync(join(server.dataDir, 'master.key'), 0o644);
    expect(await doctor()).toMatchObject({
      code: 3,
      secrets: expect.stringMatching(/^fault: .*master\.key/),
      // The tests' shared PostgreSQL runs without fsync.
      database: expect.stringMatching(/^fault: fsync is off/),
      audit: expect.stringMatching(/^ok/),
      nodes: 'ok: 1 serving',
      listener: expect.stringMatching(/^ok/),
    });
  });

  test('says why the database cannot be opened', async () => {
    expect(await doctor({ masterKeyFile: join(server.dataDir, 'none') })).toEqual({
      code: 3,
      storage: expect.stringMatching(/^fault: There is no master key/),
    });
  });
});
