import { Webhook } from 'standardwebhooks';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { POLICY_TEMPLATES } from '../../src/api/policy-templates.js';
import { attachStatements } from '../support/documents.js';
import { lacks } from '../support/programs.js';
import { startReceiver } from '../support/receiver.js';
import { sharedServer } from '../support/shared-server.js';
import { reasonFor } from '../support/things.js';
import { act, fill, launch, openPage, PASSWORD, populate, press, problemsOn, signIn, visit } from './browser.js';

describe.skipIf(lacks('chromium'))('requests, webhooks and the audit log in the console', () => {
  const server = sharedServer();
  let browser;
  beforeAll(async () => {
    [browser] = await Promise.all([launch(), populate(server)]);
    for (const username of ['ana', 'lead'])
      await server.admin.ok.post('/admin/api/iam/users', { username, password: PASSWORD });
    await attachStatements(
      server.admin,
      { username: 'lead' },
      POLICY_TEMPLATES['volume-group-lead'].document('render').Statement,
    );
  });
  afterAll(() => browser?.close());

  async function signedIn(name, path) {
    const page = await openPage(browser, server);
    await signIn(page, name);
    await page.getByRole('navigation').waitFor();
    await visit(page, path);
    return page;
  }
  const rowIn = (scope, text) => scope.getByRole('row').filter({ hasText: text });

  test('opening the sign-in page writes no denial', async () => {
    const page = await openPage(browser, server);
    await visit(page, '/');
    await page.getByLabel('Password', { exact: true }).waitFor();
    expect((await server.admin.ok.get('/v1/audit?outcome=denied')).items).toEqual([]);
  });

  test('a member asks, the lead of that volume group approves, and the audit page tells of it', async () => {
    const member = await signedIn('ana', '/requests');
    await act(member, member, 'Ask for access', { Name: 'frames', Reason: 'Checking <b>shot 12</b>' });
    await act(member, member, 'Ask for access', { Name: 'textures', Reason: 'Curious' });
    await act(member, member, 'Ask for access', { Name: 'db-nightly', Reason: 'A restore' });
    expect(await member.getByRole('button', { name: 'Approve' }).count()).toBe(0);

    const lead = await signedIn('lead', '/');
    await lead.getByText('2 access requests wait for an answer').click();
    const waiting = lead.getByRole('region', { name: 'Waiting for an answer' });
    await rowIn(waiting, 'Checking <b>shot 12</b>').waitFor();
    expect(await problemsOn(lead, 'the requests')).toEqual([]);
    expect(await lead.getByRole('main').innerText()).not.toContain('db-nightly');
    await act(lead, rowIn(waiting, 'frames'), 'Approve');
    await act(lead, rowIn(waiting, 'textures'), 'Reject', { 'Reason (optional)': 'Use the copy' });
    expect(await reasonFor(server, { identity: 'ana' }, 'frames')).toBe('GRANTED');
    expect(await reasonFor(server, { identity: 'ana' }, 'textures')).toBe('NO_GRANT');

    await visit(member, '/requests');
    expect(await rowIn(member, 'frames').innerText()).toMatch(/approved\s+by lead/);
    expect(await rowIn(member, 'textures').innerText()).toContain('Use the copy');
    await act(member, rowIn(member, 'db-nightly'), 'Withdraw');
    await rowIn(member, 'db-nightly').getByText('cancelled').waitFor();

    const admin = await signedIn('operations', '/audit');
    await fill(admin, 'Given to', 'ana');
    await admin.waitForURL(/subject=ana/);
    await fill(admin, 'Volume', 'frames');
    await expect
      .poll(() => admin.locator('[data-heading="What happened"]').allInnerTexts(), { timeout: 20_000 })
      .toEqual([
        expect.stringMatching(/^lead gave ana read on the volume frames until .*, on request\.$/),
        'lead approved the request of ana for read on the volume frames for 8 hours.',
        expect.stringContaining('ana asked for read on the volume frames for 8 hours.'),
      ]);
    expect([...member.faults, ...lead.faults, ...admin.faults]).toEqual([]);
  });

  test('a super_admin makes, tests and deletes a webhook, and sees when it fails', async () => {
    const receiver = await startReceiver();
    const page = await signedIn('operations', '/webhooks');
    await press(page, 'New webhook');
    const dialog = page.getByRole('dialog');
    await fill(dialog, 'Name', 'on-call');
    await fill(dialog, 'URL', receiver.url);
    await press(dialog, 'New webhook');
    const secret = await dialog.getByLabel('Signing secret').inputValue();
    await press(dialog, 'Close');

    receiver.answer = (response) => response.writeHead(500).end();
    await act(page, rowIn(page, 'on-call'), 'Test');
    await page.getByText('the receiver answered 500').waitFor();
    expect(await problemsOn(page, 'the webhooks')).toEqual([]);
    const [{ body, headers }] = receiver.attempts;
    expect(new Webhook(secret).verify(body, headers)).toHaveProperty('data.summary');
    await act(page, rowIn(page, 'on-call'), 'Delete');
    await page.getByText('There is no webhook yet.').waitFor();
    expect(page.faults).toEqual([]);
  });
});
