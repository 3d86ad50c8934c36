import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { sql } from 'kysely';
import { Webhook } from 'standardwebhooks';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { backOffSeconds } from '../../../../src/features/ops/webhooks/courier.js';
import { trimQueues } from '../../../../src/features/ops/webhooks/outbox.js';
import { API_ACTIONS } from '../../../../src/policy/model/actions.js';
import { SAVED_FORMS, useServer } from '../../../cli/harness.js';
import { startReceiver } from '../../../support/receiver.js';
import { newKey, outcome, startServer, unique } from '../../../support/server.js';
import { anIdentity, aRole, aVolume, certifiedBy } from '../../../support/things.js';

const world = useServer();
const admin = () => world.server.admin;
const ANNOUNCE = 'announce warnings and expiries';
const eventually = (check) => vi.waitFor(check, { timeout: 60_000 });
const typesOf = (events) => events.map(({ type }) => type);
const namesIn = (events) => events.map(({ data }) => data.identity);

async function subscribe(events, settings = {}, tls = undefined) {
  const receiver = await startReceiver(tls);
  const path = `/v1/webhooks/${unique('hook')}`;
  const { secret } = await admin().ok.put(path, { url: receiver.url, events, ...settings });
  onTestFinished(() => admin().delete(path));
  /** All events so far, known to be all because a test event has come behind them. */
  async function all() {
    const tests = () => receiver.taken.filter(({ event }) => event.type === 'webhook.test').length;
    const before = tests();
    await admin().ok.post(`${path}/test`, {});
    await eventually(() => expect(tests()).toBe(before + 1));
    return receiver.taken.map(({ event }) => event).filter(({ type }) => type !== 'webhook.test');
  }
  return Object.assign(receiver, { path, secret, all, state: () => admin().ok.get(path) });
}

describe('events', () => {
  test("tell of an identity's life in order, and the Standard Webhooks library verifies each", async () => {
    const hook = await subscribe(['identity.*', 'certificate.revoked']);
    const name = await anIdentity(world.server);
    const { serial } = await certifiedBy(world.server, admin(), name);
    await world.server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey(name)).csr, reenroll: true });
    for (const step of ['suspend', 'resume', 'revoke']) {
      await admin().ok.post(`/v1/identities/${name}/${step}`, { reason: 'Prüfung ✓' });
    }
    const events = await hook.all();
    expect(typesOf(events)).toEqual([
      ...['pending', 'approved', 'pending', 'suspended', 'resumed', 'revoked'].map((step) => `identity.${step}`),
      'certificate.revoked',
    ]);
    expect(events[2].data).toMatchObject({ identity: name, reenrollment: true });
    expect(events[3]).toEqual({
      type: 'identity.suspended',
      timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
      data: {
        summary: `admin suspended ${name}.`,
        actor: 'admin',
        identity: name,
        kind: 'machine',
        reason: 'Prüfung ✓',
      },
    });
    expect(events[6].data.serial).toBe(serial);

    for (const { body, headers, event } of hook.taken)
      expect(new Webhook(hook.secret).verify(body, headers)).toEqual(event);
    const [{ body, headers }] = hook.taken;
    expect(() => new Webhook(hook.secret).verify(body.replace(name, 'other'), headers)).toThrow(/signature/);
    const { secret } = await admin().ok.put(hook.path, { url: hook.url });
    expect(() => new Webhook(secret).verify(body, headers)).toThrow(/signature/);
  });

  test('leave out what was refused, rehearsed, or never had to wait', async () => {
    const name = await anIdentity(world.server);
    const hook = await subscribe(['identity.*']);
    expect(await outcome(admin().post('/v1/identities/admin/suspend', {}))).toMatch(/^4/);
    await admin().ok.post(`/v1/identities/${name}/offboard`, { dryRun: true });
    const { token } = await admin().ok.post('/v1/enrollment-tokens', {});
    await world.server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey(unique('node'))).csr, token });
    expect(await hook.all()).toEqual([]);
  });

  test('tell of requests, and in the Slack format no text becomes markup or a mention', async () => {
    const [member, target] = [await world.server.identity(unique('member')), await aVolume(world.server)];
    const [json, slack] = [
      await subscribe(['access_request.*']),
      await subscribe(['access_request.pending'], { format: 'slack' }),
    ];
    const reason = '<!channel> @here <https://example.org|click> & ana@example.org\n*now* [a](b)';
    const terms = { scope: 'volume', target, permissions: ['read'], ttlSeconds: 60, reason };
    const { id } = await member.ok.post('/v1/access-requests', terms);
    await admin().ok.post(`/v1/access-requests/${id}/approve`, {});
    expect(await json.all()).toMatchObject([
      { type: 'access_request.pending', data: { id, identity: member.name, ...terms } },
      { type: 'access_request.approved', data: { id, actor: 'admin' } },
    ]);
    expect((await slack.events(1))[0]).toMatchObject({
      mrkdwn: false,
      text:
        `certgate: ${member.name} asked for read on the volume ${target} for 1 minute. Reason: ` +
        '&lt;!channel&gt; @\u200bhere &lt;https://example.org|click&gt; &amp; ana@example.org\\u000a*now* [a]\u200b(b)',
    });
  });

  test('tell once of a certificate near its end, unless it was renewed', async () => {
    const [missed, renewed] = [await anIdentity(world.server), await anIdentity(world.server)];
    const { serial } = await certifiedBy(world.server, admin(), missed, { ttlSeconds: 36_000 });
    for (const ttlSeconds of [36_000, 360_000]) await certifiedBy(world.server, admin(), renewed, { ttlSeconds });
    const hook = await subscribe(['certificate.expiring']);
    await world.server.runJob(ANNOUNCE);
    expect(await hook.all()).toEqual([]);
    await world.server.later(33_000_000, async () => {
      await world.server.runJob(ANNOUNCE);
      await world.server.runJob(ANNOUNCE);
    });
    expect(await hook.all()).toMatchObject([{ type: 'certificate.expiring', data: { identity: missed, serial } }]);
  });

  test('tell of a warning once while it lasts, and again when it comes back', async () => {
    const failed = (source, day) => ({
      code: 'SOURCE_SYNC_FAILED',
      detail: `the last sync of "${source}" failed ${day} times (last success: 2030-01-0${day}T00:00:00.000Z)`,
    });
    let warnings = [];
    world.server.core.hooks.push({ warnings: () => warnings });
    onTestFinished(() => void world.server.core.hooks.pop());
    const hook = await subscribe(['source.*', 'authority.expiring']);
    const announce = (...now) => {
      warnings = now;
      return world.server.runJob(ANNOUNCE);
    };
    await announce(failed('1', 1));
    await announce(
      failed('1', 2),
      failed('2', 2),
      { code: 'CA_EXPIRING', detail: 'it ends' },
      { code: 'OTHER', detail: '' },
    );
    expect(typesOf(await hook.all())).toEqual(['source.sync_failed', 'source.sync_failed', 'authority.expiring']);
    await world.server.later(16 * 60_000, announce);
    await announce(failed('1', 3));
    expect(await hook.all()).toHaveLength(4);
  });
});

describe('delivery', () => {
  test('is tried again under the same id, follows no redirect, and survives an archive of the audit log', async () => {
    const [hook, elsewhere] = [await subscribe(['identity.pending']), await startReceiver()];
    const accept = hook.answer;
    hook.answer = (response) => response.writeHead(307, { location: elsewhere.url }).end();
    const names = [await anIdentity(world.server), await anIdentity(world.server)];
    await hook.tried(2);
    expect(await hook.state()).toMatchObject({ waiting: 2, lastError: expect.stringMatching(/307.*not followed/) });
    await world.admin.ok(`audit archive ${world.path('archive.jsonl')} --before 2999-01-01`);
    const refused = [...hook.attempts];
    hook.answer = accept;
    expect(namesIn(await hook.all())).toEqual(names);
    expect(new Set(refused.map(({ headers }) => headers['webhook-id']))).toEqual(
      new Set([hook.taken[0].headers['webhook-id']]),
    );
    expect(elsewhere.attempts).toEqual([]);
    await eventually(async () => expect(await hook.state()).toMatchObject({ waiting: 0, lastError: null }));
  });

  test('backs off by doubling, up to five minutes', () => {
    for (const [failures, most] of [
      [0, 1],
      [3, 8],
      [9, 300],
      [5000, 300],
    ]) {
      expect(backOffSeconds(failures)).toBeLessThanOrEqual(most);
      expect(backOffSeconds(failures)).toBeGreaterThanOrEqual(most * 0.8);
    }
  });

  test('goes on for the others while one receiver hangs', async () => {
    const [hung, alive] = [await subscribe(['identity.suspended']), await subscribe(['identity.suspended'])];
    hung.answer = () => {};
    await anIdentity(world.server, 'SUSPENDED');
    await hung.tried(1);
    await anIdentity(world.server, 'SUSPENDED');
    expect(await alive.all()).toHaveLength(2);
    expect((await hung.state()).waiting).toBe(2);
  });

  test('keeps the order across two nodes, and is taken over from one that stops or dies', async () => {
    const second = await startServer({}, { beside: world.server });
    const hook = await subscribe(['identity.pending']);
    const accept = hook.answer;
    const names = [];
    try {
      for (let at = 0; at < 10; at++) names.push(await anIdentity(at % 2 ? second : world.server, 'PENDING_APPROVAL'));
      expect(namesIn(await hook.all())).toEqual(names);
      hook.answer = (response) => response.writeHead(503).end();
      names.push(await anIdentity(second, 'PENDING_APPROVAL'));
    } finally {
      await second.stop();
    }
    await sql`update webhooks set lease_id = 'a dead node', leased_until = now() + interval '1 second'`.execute(
      world.server.core.db,
    );
    hook.answer = accept;
    expect(namesIn(await hook.all())).toEqual(names);
  });

  test("over TLS trusts only the receiver's CA", async () => {
    const [keyFile, certFile] = [world.path('key.pem'), world.path('cert.pem')];
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=receiver -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-keyout', keyFile, '-out', certFile], { stdio: 'ignore' });
    const cert = readFileSync(certFile, 'utf8');
    const hook = await subscribe(
      ['identity.pending'],
      { caCertificate: world.server.ca },
      { cert, key: readFileSync(keyFile) },
    );
    await anIdentity(world.server);
    await eventually(async () => expect((await hook.state()).lastError).toMatch(/SELF_SIGNED/));
    expect(hook.attempts).toEqual([]);
    await admin().ok.put(hook.path, { url: hook.url, events: ['identity.pending'], caCertificate: cert });
    expect(await hook.all()).toHaveLength(1);
  });

  test('gives an event up only when told to, or with a warning', async () => {
    const hook = await subscribe(['identity.pending']);
    const accept = hook.answer;
    hook.answer = (response) => response.writeHead(400).end();
    const names = [];
    for (let at = 0; at < 4; at++) names.push(await anIdentity(world.server, 'PENDING_APPROVAL'));
    await trimQueues(world.server.core.db, 3);
    const warnings = async () => (await admin().ok.get('/v1/status')).warnings.map(({ code }) => code);
    expect(await warnings()).toContain('WEBHOOK_EVENTS_DROPPED');
    await eventually(async () => {
      await admin().ok.post(`${hook.path}/retry`, {});
      await world.server.runJob('deliver events');
      expect(await warnings()).toContain('WEBHOOK_FAILING');
    });
    await admin().ok.post(`${hook.path}/retry`, { skip: true });
    const tried = hook.attempts.length;
    await hook.tried(tried + 2);
    hook.answer = accept;
    expect(namesIn(await hook.all())).toEqual(names.slice(2));
    expect((await warnings()).join()).not.toContain('WEBHOOK');
  });
});

describe('a webhook', () => {
  test('shows and stores neither its secret nor the path of its URL', async () => {
    const hook = await subscribe(['identity.revoked']);
    const { rows } = await sql`select * from webhooks`.execute(world.server.core.db);
    const shown = [
      rows,
      await hook.state(),
      await admin().ok.get('/v1/webhooks'),
      await admin().ok.get('/v1/audit?limit=1000'),
    ];
    for (const secret of ['secret-path', hook.secret.slice('whsec_'.length)])
      expect(JSON.stringify(shown)).not.toContain(secret);
  });

  test.each([
    { url: 'ftp://127.0.0.1/' },
    { url: 'http://receiver.invalid/' },
    { url: 'http://127.0.0.1.invalid/' },
    { url: 'https://user:word@127.0.0.1/' },
    { url: 'nowhere' },
    { events: ['identity.suspend'] },
    { events: [] },
    { caCertificate: '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----' },
  ])('is refused with %j', async (bad) => {
    const { url } = await startReceiver();
    expect(await outcome(admin().put('/v1/webhooks/bad', { url, ...bad }))).toBe('400 INVALID_REQUEST');
  });

  test('is for a super_admin alone, with lasting credentials', async () => {
    const { url } = await startReceiver();
    const role = await aRole(world.server, API_ACTIONS);
    const powerful = await world.server.identity(unique('powerful'), { role });
    expect(await outcome(powerful.put('/v1/webhooks/mine', { url }))).toBe('403 SUPER_ADMIN_ONLY');
    expect(await outcome(powerful.get('/v1/webhooks'))).toBe('403 SUPER_ADMIN_ONLY');
    const { sessionToken } = await admin().ok.post('/admin/api/sts/assume-role', {});
    const temporary = world.server.withAuthorization(`Bearer ${sessionToken}`);
    expect(await outcome(temporary.put('/v1/webhooks/mine', { url }))).toBe('403 TEMPORARY_CREDENTIALS');
  });

  test.each(Object.entries(SAVED_FORMS))('is managed by commands, with its URL in a file with %s', async (_, save) => {
    const receiver = await startReceiver();
    const { stdout } = await world.admin.ok(
      `webhook put chat --to-file ${world.file('url', save(`${receiver.url}\n`))} --events identity.*`,
    );
    await world.admin.ok('webhook test chat');
    await receiver.events(1);
    const [{ body, headers, path }] = receiver.taken;
    expect(path).toBe('/hooks/secret-path');
    expect(new Webhook(stdout.trim()).verify(body, headers).type).toBe('webhook.test');
    expect((await world.admin.ok('webhook list')).stdout).toMatch(/chat +http:\/\/127.0.0.1:\d+ +json +identity\.\*/);
    await world.admin.ok('webhook retry chat');
    await world.admin.ok('webhook delete chat');
    expect((await world.admin('webhook show chat')).stderr).toContain('no webhook "chat"');
  });
});
