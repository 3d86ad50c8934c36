import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { CONSOLE_PAGES } from '../../src/api/console-pages.js';
import { endpoints } from '../../src/api/endpoints.js';
import { OIDC_CALLBACK_PATH } from '../../src/api/logins.js';
import { startOidc } from '../support/oidc.js';
import { lacks } from '../support/programs.js';
import { newKey } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { reasonFor } from '../support/things.js';
import {
  act,
  EVERY_PAGE,
  fill,
  launch,
  openPage,
  PASSWORD,
  populate,
  press,
  problemsOn,
  signIn,
  visit,
} from './browser.js';

describe.skipIf(lacks('chromium'))('the console', () => {
  const server = sharedServer();
  const pages = [];
  let browser;
  let oidc;
  let page;
  const stateOf = async (name) => (await server.admin.ok.get(`/v1/identities/${name}`)).state;
  const rowOf = (text) => page.getByRole('row').filter({ hasText: text });

  async function open(name = undefined) {
    pages.push(await openPage(browser, server));
    if (name) {
      await signIn(pages.at(-1), name);
      await pages.at(-1).getByRole('navigation').waitFor();
    }
    return pages.at(-1);
  }

  beforeAll(async () => {
    [browser, oidc] = await Promise.all([
      launch(),
      startOidc({ redirectUris: [server.urls.public + OIDC_CALLBACK_PATH] }),
      populate(server),
    ]);
    await server.admin.ok.put('/v1/sources/sso', oidc.settings({ autoApprove: true }));
    page = await open('manager');
  });
  afterEach(() => expect(pages.flatMap(({ faults }) => faults.splice(0))).toEqual([]));
  afterAll(() => Promise.all([browser?.close(), oidc?.destroy()]));

  test('has the first admin change the password, keeps no token where scripts can read it, and signs out', async () => {
    const first = readFileSync(join(server.dataDir, 'admin-password.txt'), 'utf8').trim();
    const own = await open();
    await signIn(own, 'admin', 'not the password');
    await own.getByRole('alert').waitFor();
    await signIn(own, 'admin', first);
    for (const [label, text] of [
      ['Current password', first],
      ['New password', PASSWORD],
      ['Repeat it', PASSWORD],
    ])
      await fill(own, label, text);
    await press(own, 'Change password');
    await own.getByText('2 identities wait for approval').waitFor();
    await visit(own, '/audit');
    expect(await own.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie])).toEqual([0, 0, '']);
    await press(own, 'Sign out');
    await own.getByRole('heading', { name: 'Sign in' }).waitFor();
    await visit(own, '/audit');
    expect(await own.getByRole('heading', { level: 1 }).textContent()).toBe('Sign in');
  });

  test('approves a real enrolment, and warns of a name that mixes scripts', async () => {
    const { key, csr } = await newKey('newcomer');
    const { id, fingerprint } = await server.anonymous.ok.post('/v1/enrollments', { csr });
    await visit(page, '/approvals');
    expect((await rowOf('newcomer').textContent()).replaceAll(' ', '')).toContain(fingerprint);
    expect(await page.getByText(/^mixes/).allTextContents()).toEqual(['mixes Latin and Cyrillic']);
    await act(page, rowOf('newcomer'), 'Approve');
    const { certificate } = await server.anonymous.ok.get(`/v1/enrollments/${id}`);
    expect((await server.withCertificate({ cert: certificate, key }).ok.get('/v1/whoami')).name).toBe('newcomer');
  });

  test('approves many, but not a key that took the place of the one shown', async () => {
    const enrol = async (name) => server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey(name)).csr });
    for (const name of ['batch-1', 'batch-2']) await enrol(name);
    await server.admin.ok.post('/v1/identities', { name: 'batch-keyless' });
    await visit(page, '/approvals?search=batch');
    await press(page, 'Select all 3');
    await press(page, 'Approve selected');
    for (const name of ['batch-1', 'batch-keyless']) {
      await server.admin.ok.post(`/v1/identities/${name}/reject`);
      await enrol(name);
    }
    await press(page.getByRole('dialog'), 'Approve selected');
    expect(await page.getByRole('alert').textContent()).toContain('2 of 3 failed');
    const states = await Promise.all(['batch-1', 'batch-keyless', 'batch-2'].map(stateOf));
    expect(states).toEqual(['PENDING_APPROVAL', 'PENDING_APPROVAL', 'ACTIVE']);
  });

  test('grants access, and draws why', async () => {
    expect(await reasonFor(server, { identity: 'render-02' }, 'db-nightly')).toBe('NO_GRANT');
    await visit(page, '/volumes/db-nightly');
    await act(page, page, 'Grant access', { Name: 'render-02' });
    expect(await reasonFor(server, { identity: 'render-02' }, 'db-nightly')).toBe('GRANTED');
    await rowOf('render-02').getByRole('link', { name: 'Why?' }).click();
    await page.getByRole('heading', { name: 'Allowed' }).waitFor();
    expect(await page.locator('.chain bdi').allTextContents()).toEqual([
      'render-02',
      'grant on the volume',
      'db-nightly',
    ]);
  });

  test('edits a policy in forms and in JSON, loses nothing between them, and shows who loses access', async () => {
    const statement = {
      sid: 'Keep',
      effect: 'Deny',
      actions: ['volume:Delete'],
      resources: 'volume:render/frames',
      conditions: { NumericLessThanIfExists: { size: [5, 7] } },
    };
    const document = { id: 'not in the forms', statements: [statement] };
    await server.admin.ok.post('/admin/api/iam/policies', { name: 'edited', document });
    await server.admin.ok.post('/admin/api/iam/attach-user-policy', { username: 'render-03', policyName: 'edited' });
    await visit(page, '/policies/edited');

    await fill(page, 'Operator', 'NumericLess');
    await page.getByRole('group', { name: 'Statement 1' }).getByText('unknown condition operator').waitFor();
    expect(await page.getByRole('button', { name: 'Save' }).count()).toBe(0);
    await fill(page, 'Document', JSON.stringify({ ...document, statements: [{ ...statement, sid: 'Typed' }] }));
    expect(await page.getByLabel('Name (Sid)').inputValue()).toBe('Typed');
    await page.getByLabel('Actions, one a line').press('Control+End');
    await page.keyboard.type('\nvolume:Read');
    await press(page, 'Save');
    await page
      .getByRole('dialog')
      .getByRole('row')
      .filter({ hasText: /loss.*render-03.*read on frames/ })
      .waitFor();
    await press(page.getByRole('dialog'), 'Save');
    await page.getByText('Policy, version 2').waitFor();
    expect((await server.admin.ok.get('/admin/api/iam/policies/edited')).document).toEqual({
      ...document,
      statements: [{ ...statement, sid: 'Typed', actions: ['volume:Delete', 'volume:Read'] }],
    });
    await press(page, 'Show changes');
    await page.locator('ins', { hasText: 'volume:Read' }).waitFor();
  });

  test('suspends with a reason that stays text, and revokes only once the name is typed', async () => {
    const markup = '<img src=x onerror=alert(1)><b>bold</b>';
    const name = "o'x, @:+ \u00e9.y";
    const machine = await server.identity(name, { attributes: { note: markup } });
    await visit(page, `/identities/${encodeURIComponent(name)}`);
    await act(page, page, 'Suspend', { Reason: markup });
    expect((await machine.get('/v1/whoami')).status).toBe(403);
    await rowOf(/suspended.*manager/)
      .getByText(markup)
      .waitFor();
    expect(await page.locator('main img, main b').count()).toBe(0);

    await press(page, 'Revoke');
    const dialog = page.getByRole('dialog');
    await fill(dialog, 'Reason', 'retired');
    await fill(dialog, 'Type its name to confirm', 'another');
    await press(dialog, 'Revoke');
    await dialog.getByRole('alert').waitFor();
    expect(await stateOf(encodeURIComponent(name))).toBe('SUSPENDED');
    await fill(dialog, 'Type its name to confirm', name);
    await press(dialog, 'Revoke');
    await dialog.waitFor({ state: 'detached' });
    expect(await stateOf(encodeURIComponent(name))).toBe('REVOKED');

    await visit(page, `/identities/${encodeURIComponent(markup)}`);
    expect(await page.getByRole('heading', { level: 1 }).textContent()).toBe(markup);
  });

  test('exports CSV that a spreadsheet does not run', async () => {
    await server.identity('@SUM');
    await server.admin.ok.put('/v1/groups/render-farm/members/@SUM');
    await visit(page, '/volumes/textures');
    const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Export CSV')]);
    expect(readFileSync(await download.path(), 'utf8')).toContain("\n'@SUM,textures,");
  });

  test('signs in with OIDC, comes back to the same address, and ends with a suspension', async () => {
    oidc.addUser('s-1', { preferred_username: 'from-sso' });
    const own = await open();
    await own.goto('/account');
    await press(own, 'Continue with sso');
    await own.getByLabel('Account').fill('s-1');
    await press(own, 'Sign in');
    await own.getByRole('heading', { name: 'My account' }).waitFor();
    expect(await own.getByRole('navigation').getByRole('link').allTextContents()).toEqual([
      'Overview',
      'Requests',
      'My account',
    ]);
    await server.admin.ok.post('/v1/identities/from-sso/suspend');
    await press(own, 'Export CSV');
    await own.getByRole('heading', { name: 'Sign in' }).waitFor();
  });

  test('finishes no change as someone who has signed in from another tab', async () => {
    const names = ['tab-1', 'tab-2'];
    for (const name of names) await server.admin.ok.post('/v1/identities', { name });
    const own = await open('manager');
    await visit(own, '/approvals?search=tab-');
    await press(own, 'Select all 2');
    // What another tab does to the cookie that both share, just as the first approval is on its way.
    const otherTab = async (route) => {
      const post = ({ path }, data) =>
        own.request.post(path, { data, headers: { origin: server.urls.public }, failOnStatusCode: true });
      await post(endpoints.consoleLogout, {});
      await post(endpoints.consoleLogin, { username: 'operations', password: PASSWORD });
      await route.continue();
    };
    await own.route('**/approve', otherTab, { times: 1 });
    await act(own, own, 'Approve selected');
    await own.getByRole('heading', { name: 'Sign in' }).waitFor();
    expect(await Promise.all(names.map(stateOf))).toEqual(['PENDING_APPROVAL', 'PENDING_APPROVAL']);
  });

  test('gives a viewer nothing to change', async () => {
    const own = await open('onlooker');
    const offered = new Set();
    for (const path of EVERY_PAGE.filter((one) => !['/account', '/requests'].includes(one))) {
      await visit(own, path);
      for (const label of await own.locator('main button:visible').allTextContents()) offered.add(label);
    }
    expect([...offered].sort()).toEqual(['Explain', 'Export CSV', 'Show changes', 'backups', 'render']);
    await visit(own, '/audit');
    expect(await own.getByRole('heading', { level: 1 }).textContent()).toBe('Not for your role');
  });

  test('has no serious accessibility problem on any page, light and wide or dark and narrow', async () => {
    const [grant] = (await server.admin.ok.get('/v1/access-policies')).items;
    const paths = [`/grants/${grant.id}`, ...EVERY_PAGE];
    expect(paths).toHaveLength(CONSOLE_PAGES.length - 1);
    const own = await open();
    const problems = [];
    const examine = async (where) => problems.push(...(await problemsOn(own, where)));
    await own.goto('/login');
    await examine('/login');
    await signIn(own, 'operations');
    await own.getByRole('navigation').waitFor();
    for (const path of paths) {
      await own.goto(path);
      await examine(path);
    }
    await press(own, 'Create key');
    await examine('a dialog');
    expect(problems).toEqual([]);
  }, 180_000);

  test('is served with a strict policy, on the public listener alone, and shadows no API path', async () => {
    const { headers } = await server.anonymous.get('/identities/a.b');
    expect(headers['content-security-policy']).toMatch(/^default-src 'none';.*frame-ancestors 'none'$/);
    expect(headers['content-security-policy']).not.toContain('unsafe');
    for (const reply of [
      server.admin.get('/'),
      server.http.get('/'),
      server.anonymous.get('/v1/none'),
      server.anonymous.get('/assets/..%2findex.html'),
    ]) {
      expect((await reply).status).toBe(404);
    }
  });
});
