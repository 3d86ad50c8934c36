import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { phone, scan } from '../features/authn/logins/authenticator.js';
import { secretOf, startLoginServer } from '../features/authn/logins/people.js';
import { lacks } from '../support/programs.js';
import { newKey, outcome } from '../support/server.js';
import { act, fill, launch, openPage, PASSWORD, populate, press, problemsOn, signIn, visit } from './browser.js';

describe.skipIf(lacks('chromium'))('the console on a bad day', { timeout: 120_000 }, () => {
  const pages = [];
  let server;
  let browser;
  let page;
  const admin = () => server.admin.ok;
  const stateOf = async (name) => (await server.show(name)).state;
  const whoami = (client) => outcome(client.get('/v1/whoami'));
  const rowOf = (text) => page.getByRole('row').filter({ hasText: text });
  const dialog = () => page.getByRole('dialog');
  const part = (name, scope = dialog()) => scope.getByRole('region', { name, exact: true });
  const withKey = ({ token }) => server.withAuthorization(`Token ${token}`);
  const makeKey = (by, username) => by.ok.post('/admin/api/iam/access-keys', { username });

  async function open(node = server) {
    pages.push(await openPage(browser, node));
    return pages.at(-1);
  }

  /** Set CERTGATE_SCREENSHOTS to a folder to keep a picture of each state that is examined. */
  async function examine(where, own = page) {
    expect(await problemsOn(own, where)).toEqual([]);
    const folder = process.env.CERTGATE_SCREENSHOTS;
    if (folder) await own.screenshot({ path: join(folder, `${where}.png`), fullPage: true });
  }

  async function preview(scope, label, fields = {}) {
    await press(scope, label);
    for (const [name, text] of Object.entries(fields)) await fill(dialog(), name, text);
    await press(dialog(), 'Preview');
    await dialog().getByText('Nothing has changed yet').waitFor();
  }

  async function confirm(label, typed = undefined) {
    if (typed) await dialog().getByLabel('to confirm').fill(typed);
    await press(dialog(), label);
    await dialog().getByText('It holds on every node').waitFor();
  }

  beforeAll(async () => {
    [browser, server] = await Promise.all([launch(), startLoginServer()]);
    await populate(server);
    page = await open();
    await signIn(page, 'manager');
    await page.getByRole('navigation').waitFor();
  });
  afterEach(() => expect(pages.flatMap(({ faults }) => faults.splice(0))).toEqual([]));
  afterAll(async () => {
    await browser?.close();
    await server?.stop();
  });

  test('previews a stolen key, and then ends what it obtained', async () => {
    const machine = await server.identity('db-1');
    const key = await makeKey(machine, 'db-1');
    await visit(page, '/certificates?identity=db-1');
    await examine('certificates');
    await preview(rowOf(machine.serial), 'Revoke as stolen');
    expect(await part('Would end').innerText()).toContain(key.accessKeyId);
    expect(await whoami(withKey(key))).toBe('200');
    await examine('stolen-key');
    await confirm('Revoke as stolen');
    expect((await withKey(key).get('/v1/whoami')).status).toBe(401);
    expect(await whoami(machine)).toBe('401 CERTIFICATE_REVOKED');
  });

  test('counts machines without a certificate, and links to them', async () => {
    await visit(page, '/');
    await examine('overview');
    await page.getByRole('link', { name: '1 active machine has no valid certificate' }).click();
    await rowOf('db-1').waitFor();
    expect(await rowOf('render-01').count()).toBe(0);
  });

  test('revokes a leaked access key, and resets a leaked password and all credentials', async () => {
    await server.addUser('ann');
    const login = await server.logIn('ann');
    const [leaked, kept] = [await makeKey(login.byToken, 'ann'), await makeKey(login.byToken, 'ann')];
    const offspring = await makeKey(withKey(leaked), 'ann');
    const unrelated = await makeKey(server.admin, 'ann');
    await visit(page, '/identities/ann');
    await preview(rowOf(leaked.accessKeyId), 'Revoke as leaked');
    await confirm('Revoke as leaked');
    await press(dialog(), 'Close');
    expect((await withKey(offspring).get('/v1/whoami')).status).toBe(401);
    expect(await whoami(withKey(kept))).toBe('200');

    await preview(page, 'Reset leaked password');
    expect(await whoami(login.byToken)).toBe('200');
    await confirm('Reset leaked password');
    const password = await dialog().getByLabel('Password', { exact: true }).inputValue();
    await press(dialog(), 'Close');
    expect(await outcome(server.tryLogin('ann', { password }))).toBe('200');
    expect((await withKey(kept).get('/v1/whoami')).status).toBe(401);
    expect(await whoami(withKey(unrelated))).toBe('200');

    await preview(page, 'Reset credentials');
    await confirm('Reset credentials');
    expect((await withKey(unrelated).get('/v1/whoami')).status).toBe(401);
    expect(await stateOf('ann')).toBe('ACTIVE');
  });

  test("shows a leaver's tree of credentials, and offboards them", async () => {
    await server.addUser('lee', { role: 'identity_manager' });
    const { byToken, refreshToken } = await server.logIn('lee');
    const own = await makeKey(byToken, 'lee');
    const forRender = await makeKey(withKey(own), 'render-02');
    await byToken.ok.post('/v1/identities/ingest-7.example.org/approve');
    await byToken.ok.put('/v1/groups/render-farm/members/ingest-7.example.org');
    await server.anonymous.ok.post('/admin/api/auth/logout', { refreshToken });

    await visit(page, '/identities/ingest-7.example.org');
    expect(await part('Who gave it what', page).innerText()).toMatch(/membership of the group render-farm\s+lee/);
    await visit(page, '/identities/lee');
    const roots = page.locator('.lineage > li');
    const endedLogin = roots.filter({ hasText: own.accessKeyId });
    expect(await endedLogin.locator('> div').innerText()).toMatch(/^Login .* ended$/);
    const underKey = endedLogin.locator('> ul > li').filter({ hasText: own.accessKeyId });
    expect(await underKey.locator('> .muted').innerText()).toContain('Last used just now');
    expect(await underKey.locator('> ul').innerText()).toContain(`Access key of render-02 ${forRender.accessKeyId}`);
    expect(await roots.filter({ hasText: 'Password' }).innerText()).toContain('works, not listed here');
    expect(await roots.filter({ hasText: 'Password' }).innerText()).toContain('Last used just now');
    await examine('identity');

    await preview(page, 'Offboard');
    expect(await part('Would end').innerText()).toContain(forRender.accessKeyId);
    expect(await part('Would still work').innerText()).toContain('ingest-7.example.org');
    expect(await part('Access that they gave, which stays').innerText()).toContain('render-farm');
    await examine('offboard');
    await press(dialog(), 'Back');
    await dialog().getByRole('checkbox').check();
    await press(dialog(), 'Preview');
    expect(await part('Would end').innerText()).toContain('ingest-7.example.org');
    await dialog().getByLabel('to confirm').fill('someone else');
    await press(dialog(), 'Offboard');
    await dialog().getByRole('alert').waitFor();
    expect(await stateOf('lee')).toBe('ACTIVE');
    await confirm('Offboard', 'lee');
    expect(await stateOf('lee')).toBe('REVOKED');
  });

  test('revokes a leaked token, and resumes, suspends and revokes many', async () => {
    await visit(page, '/tokens');
    // The field counts whole minutes, and the server takes none that lies in its future.
    const nextMinute = new Date(Date.now() + 60_000 - new Date().getTimezoneOffset() * 60_000)
      .toISOString()
      .slice(0, 16);
    server.advance(60_000);
    await preview(rowOf('render-*'), 'Revoke as leaked', {
      'Spare those that it enrolled before (optional)': nextMinute,
    });
    server.advance(-60_000);
    expect(await part('Would be suspended').innerText()).toContain('none');
    await press(dialog(), 'Back');
    await fill(dialog(), 'Spare those that it enrolled before (optional)', '');
    await press(dialog(), 'Preview');
    await confirm('Revoke as leaked');
    expect(await stateOf('render-03')).toBe('SUSPENDED');

    await visit(page, '/identities');
    const byGroup = { 'Members of the group': 'render-farm', 'Except these names, one a line': 'render-03' };
    await preview(page, 'Resume many', { ...byGroup, Reason: 'these are ours' });
    expect(await part('Left alone').innerText()).toContain('ingest-7.example.org');
    await examine('resume-many');
    await confirm('Resume many');
    await press(dialog(), 'Close');
    expect(await stateOf('render-01')).toBe('ACTIVE');
    expect(await stateOf('render-03')).toBe('SUSPENDED');

    await page.getByLabel('Select render-02').check();
    await examine('identities');
    await preview(page, 'Suspend selected', { Reason: 'in a loop' });
    await confirm('Suspend selected');
    await press(dialog(), 'Close');
    expect(await stateOf('render-02')).toBe('SUSPENDED');
    expect(await stateOf('render-01')).toBe('ACTIVE');

    const inRack = (name) => admin().patch(`/v1/identities/${name}`, { attributes: { rack: '7' } });
    await inRack('render-03');
    await preview(page, 'Revoke many', { 'With the attributes, one KEY=VALUE a line': 'rack=7', Reason: 'scrapped' });
    await inRack('render-01');
    await confirm('Revoke many', 'revoke 1');
    expect(await stateOf('render-03')).toBe('REVOKED');
    expect(await stateOf('render-01')).toBe('ACTIVE');
  });

  test('tells re-enrolments apart by their keys, and makes a token for one identity', async () => {
    const machine = await server.identity('nas-1');
    const ask = async (fields = {}) =>
      server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('nas-1')).csr, reenroll: true, ...fields });
    const [real, impostor] = [await ask(), await ask()];
    await machine.ok.get('/v1/whoami');
    await visit(page, '/');
    await page.getByRole('link', { name: '2 re-enrolments wait for approval' }).click();
    expect(await page.getByRole('navigation').locator('.badge').innerText()).toBe('3');
    const rowFor = ({ fingerprint }) => rowOf(fingerprint.slice(0, 8));
    expect(await rowFor(real).innerText()).toMatch(/a new key\s+in use just now from/);
    await examine('approvals');
    await act(page, rowFor(impostor), 'Reject');
    await rowFor(impostor).waitFor({ state: 'detached' });
    expect(await whoami(machine)).toBe('200');
    await press(rowFor(real), 'Approve');
    await dialog().getByText('has been used since this request was made').waitFor();
    await examine('re-enrol');
    await press(dialog(), 'Approve');
    await dialog().waitFor({ state: 'detached' });
    expect((await server.show('nas-1')).fingerprint).toBe(real.fingerprint);

    await visit(page, '/tokens');
    await press(page, 'New token for one identity');
    await fill(dialog(), 'Identity', 'nas-1');
    await press(dialog(), 'New token for one identity');
    const token = await dialog().getByLabel('Token', { exact: true }).inputValue();
    await press(dialog(), 'Close');
    await rowOf('only nas-1').waitFor();
    await examine('tokens');
    expect((await ask({ token })).certificate).toContain('BEGIN CERTIFICATE');
  });

  /** Reads the QR code from the pixels that the browser drew. */
  async function scanPage(own, ...nodes) {
    const picture = await own.getByRole('img', { name: 'QR code' }).screenshot();
    const { pixels, width, height } = await own.evaluate(
      async (bytes) => {
        const image = await createImageBitmap(new Blob([Uint8Array.from(bytes)]));
        const context = new OffscreenCanvas(image.width, image.height).getContext('2d');
        context.drawImage(image, 0, 0);
        const { data, width, height } = context.getImageData(0, 0, image.width, image.height);
        return { pixels: JSON.stringify([...data]), width, height };
      },
      [...picture],
    );
    return phone(new URL(scan(JSON.parse(pixels), width, height)).searchParams.get('secret'), ...nodes);
  }

  test('enrols a second factor, asks for its code, and lets a manager reset it', async () => {
    await server.addUser('bea');
    const own = await open();
    await signIn(own, 'bea', secretOf('bea'));
    await press(own, 'Set up');
    const app = await scanPage(own, server);
    await examine('enrol', own);
    await fill(own, 'Code from the app', app.now());
    await fill(own, 'Password', secretOf('bea'));
    await press(own.getByRole('dialog'), 'Set up');
    await own.getByText('Each login takes a code').waitFor();
    await examine('account', own);

    const passwords = { 'Current password': secretOf('bea'), 'New password': PASSWORD, 'Repeat it': PASSWORD };
    await act(own, own, 'Change password', passwords);
    await own.getByText('Your password has been changed').waitFor();
    await signIn(own, 'bea');
    await fill(own, 'Code from your authenticator app', app.wrong());
    await press(own, 'Sign in');
    await own.getByRole('alert').getByText('The code is wrong').waitFor();
    await examine('sign-in', own);
    await fill(own, 'Code from your authenticator app', app.next());
    await press(own, 'Sign in');

    await press(own, 'Replace');
    const second = await scanPage(own, server);
    await fill(own, 'Code from the old entry', app.next());
    await fill(own, 'Code from the new entry', second.now());
    await fill(own, 'Password', PASSWORD);
    await press(own.getByRole('dialog'), 'Replace');
    await own.getByRole('dialog').waitFor({ state: 'detached' });
    expect(await outcome(server.tryLogin('bea', { password: PASSWORD, code: second.next() }))).toBe('200');

    await visit(page, '/identities/bea');
    await act(page, page, 'Reset second factor');
    expect(await outcome(server.tryLogin('bea', { password: PASSWORD }))).toBe('200');
  });

  test('leads someone who must have a second factor through enrolling it', async () => {
    const strict = await startLoginServer({ requireSecondFactor: true }, { beside: server });
    try {
      const own = await open(strict);
      await signIn(own, 'onlooker');
      const app = await scanPage(own, strict);
      await examine('required', own);
      await fill(own, 'Code from the app', app.now());
      await fill(own, 'Password', PASSWORD);
      await press(own, 'Set up');
      await own.getByRole('navigation').waitFor();
      await visit(own, '/identities/render-01');
      expect(await own.getByRole('button', { name: /Revoke as stolen|leaked|Reset/ }).count()).toBe(0);
      await own.close();
    } finally {
      await strict.stop();
    }
  });
});
