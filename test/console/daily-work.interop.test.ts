import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { DAY_MS } from '../../src/api/time.js';
import { lacks } from '../support/programs.js';
import { newKey } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { aGrant, reasonFor } from '../support/things.js';
import { act, fill, launch, openPage, populate, press, signIn, visit } from './browser.js';

describe.skipIf(lacks('chromium'))("a storage team's daily work in the console", () => {
  const server = sharedServer();
  let browser;
  let page;
  beforeAll(async () => {
    [browser] = await Promise.all([launch(), populate(server)]);
    page = await openPage(browser, server, { permissions: ['clipboard-read', 'clipboard-write'], timezoneId: 'UTC' });
    await signIn(page, 'operations');
    await page.getByRole('navigation').waitFor();
  });
  afterEach(() => expect(page.faults).toEqual([]));
  afterAll(() => browser?.close());

  const dialog = () => page.getByRole('dialog');
  const card = (name) => page.getByRole('region', { name, exact: true });
  const rowOf = (hasText) => page.getByRole('row').filter({ hasText });
  const follow = (scope, name) => scope.getByRole('link', { name, exact: true }).click();
  const heading = (name) => page.getByRole('heading', { level: 1, name, exact: true }).waitFor();
  const says = (text) => page.getByRole('status').getByText(text, { exact: true }).waitFor();
  const eventually = (read) => expect.poll(read, { timeout: 20_000 });
  const grantsOf = async (query) => (await server.admin.ok.get(`/v1/access-policies?${query}`)).items;
  const labelsOf = async (path) => (await server.admin.ok.get(path)).labels;
  const day = (ahead) => new Date(Date.now() + ahead * DAY_MS).toISOString().slice(0, 10);

  async function downloaded(scope, button) {
    const [download] = await Promise.all([page.waitForEvent('download'), press(scope, button)]);
    return readFileSync(await download.path(), 'utf8');
  }

  test('the report shows who used their access, and exports it', async () => {
    await reasonFor(server, { identity: 'render-01' }, 'frames');
    await visit(page, '/volume-groups/render');
    await follow(page.getByRole('main'), 'Access report');
    await rowOf('render-01').getByText('used', { exact: true }).waitFor();
    await rowOf('render-02').getByText('too new').waitFor();
    await page.getByText('Use has been recorded since').waitFor();
    expect(await downloaded(page, 'Export CSV')).toMatch(/^render-01,ACTIVE,render-farm,.*,used,/m);
  });

  test("the overview's chart leads to the decision log, which filters by date and asks why", async () => {
    await reasonFor(server, { identity: 'onlooker' }, 'frames');
    await visit(page, '/');
    await follow(page, 'See the log');
    await rowOf('onlooker').getByText('Nothing allows it').waitFor();
    await fill(page, 'To', day(-2));
    await page.getByText('No logged decision matches.').waitFor();
    await fill(page, 'To', day(0));
    await follow(rowOf('onlooker'), 'Why?');
    await follow(card('Denied'), 'render-farm');
    await heading('render-farm');
  });

  test('grants from an identity, and extends and edits the grant', async () => {
    await visit(page, '/identities/onlooker');
    await act(page, page, 'Grant access', { Name: 'db-nightly', 'Days until it ends (optional)': '2' });
    await says('Gave onlooker read on db-nightly');
    const [made] = await grantsOf('identity=onlooker');
    await act(page, card('Its own AccessPolicies'), 'Extend', { Days: '5' });
    await press(card('Its own AccessPolicies'), 'Edit');
    await dialog().getByLabel('write').check();
    await press(dialog(), 'Save');
    await says('Saved the grant to onlooker on db-nightly');
    const [changed] = await grantsOf('identity=onlooker');
    expect(Date.parse(changed.expiresAt) - Date.parse(made.expiresAt)).toBe(5 * DAY_MS);
    expect(changed.permissions).toEqual(['read', 'write']);
  });

  test('grants from a group, and a path links to that grant', async () => {
    await visit(page, '/groups/render-farm');
    await press(page, 'Grant access');
    await dialog().getByLabel('On', { exact: true }).selectOption('volumegroup');
    await fill(dialog(), 'Name', 'backups');
    await press(dialog(), 'Grant access');
    await says('Gave render-farm read on backups');
    await visit(page, '/volumes/db-nightly');
    await follow(rowOf('render-01'), 'grant on the volume group');
    await heading('Grant to render-farm');
    await follow(page, 'backups');
    await heading('backups');
  });

  test('issues a certificate for a request file, and refuses a private key', async () => {
    const { key, csr } = await newKey();
    await visit(page, '/identities/render-02');
    await press(page, 'Issue certificate');
    await fill(dialog(), 'Or paste the request (CSR)', key);
    await press(dialog(), 'Issue certificate');
    await dialog().getByText('holds a private key').waitFor();
    const buffer = Buffer.from(`\ufeff${csr}`, 'utf16le');
    await dialog().getByLabel('Request file').setInputFiles({ name: 'csr.pem', mimeType: 'text/plain', buffer });
    await eventually(() => dialog().getByLabel('Or paste').inputValue()).toContain('CERTIFICATE REQUEST');
    await press(dialog(), 'Issue certificate');
    const cert = await downloaded(dialog(), 'Download');
    expect(new X509Certificate(cert).subject).toContain('render-02');
    expect((await server.withCertificate({ cert, key }).ok.get('/v1/whoami')).name).toBe('render-02');
  });

  test('edits labels, leaves alone one of several lines, and labels many volumes', async () => {
    await server.admin.ok.patch('/v1/volume-groups/render', { labels: { note: 'one\ntwo' } });
    await visit(page, '/volume-groups/render');
    await press(page, 'Edit labels');
    await dialog().getByRole('textbox').fill('note=one\ntwo\nowner = vfx');
    await press(dialog(), 'Save');
    await says('Saved the labels of render');
    expect(await labelsOf('/v1/volume-groups/render')).toEqual({ note: 'one\ntwo', owner: 'vfx' });
    await press(card('Volumes'), 'Select all 2');
    await act(page, page, 'Label selected', { 'Labels, one KEY=VALUE a line': 'show=alpha' });
    await says('Labelled 2 volumes');
    expect(await labelsOf('/v1/volumes/textures')).toEqual({ tier: 'nvme', show: 'alpha' });
  });

  test('removes many grants, and adds many identities to a group', async () => {
    for (const identity of ['manager', 'onlooker'])
      await aGrant(server, { identity }, { scope: 'volume', target: 'textures' });
    await visit(page, '/volumes/textures');
    await press(page, 'Select all 2');
    await act(page, page, 'Remove selected');
    expect(await grantsOf('target=textures')).toEqual([]);

    await server.admin.ok.post('/v1/groups', { name: 'night-shift' });
    await visit(page, '/identities?search=render');
    await press(page, 'Select all 3');
    await act(page, page, 'Add selected to group', { Group: 'night-shift' });
    await says('Added 3 identities to night-shift');
    expect((await server.admin.ok.get('/v1/groups/night-shift')).memberCount).toBe(3);
  });

  test('searches everything, sorts and counts', async () => {
    await visit(page, '/');
    await fill(page, 'Search everything', 'render');
    await page.keyboard.press('Enter');
    await card('Policies').getByText('render-network').waitFor();
    await follow(card('Volume groups'), 'render');
    await heading('render');
    await visit(page, '/identities?search=render');
    await page.getByText('3 in all').waitFor();
    await page.getByLabel('Sort by').selectOption('-name');
    await eventually(() => page.locator('td[data-heading=Name]').allInnerTexts()).toEqual([
      'render-03',
      'render-02',
      'render-01',
    ]);
  });

  test('a new token can be copied, and comes with its enrol command', async () => {
    await visit(page, '/tokens');
    await press(page, 'New token');
    await press(dialog(), 'New token');
    await press(dialog(), 'Copy Token');
    await dialog().getByText('Copied').waitFor();
    const token = await page.evaluate(() => navigator.clipboard.readText());
    expect(await dialog().getByLabel('Enrol command').inputValue()).toContain(`=${token} certgate enroll `);
    await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('copied')).csr, token });
    await visit(page, '/identities/copied');
    await act(page, page, 'Suspend', { Reason: 'a test' });
    await says('Suspended copied');
  });

  test('the policy editor asks before an edit is lost, and keeps Save in view', async () => {
    await visit(page, '/policies');
    await follow(page, 'New policy');
    await fill(page, 'Policy name', 'long');
    const Statement = Array.from({ length: 8 }, () => ({
      Effect: 'Allow',
      Action: 'volume:Read',
      Resource: 'volume:render/*',
    }));
    const text = JSON.stringify({ Version: '2012-10-17', Statement });
    await fill(page, 'Document', text);
    for (const leave of [
      () => follow(page.getByRole('navigation'), 'Groups'),
      () => page.evaluate(() => history.back()),
      () => page.getByLabel('Start again from a template').selectOption({ index: 1 }),
    ]) {
      await leave();
      await press(dialog(), 'Keep editing');
      await dialog().waitFor({ state: 'detached' });
      expect(await page.getByLabel('Document', { exact: true }).inputValue()).toBe(text);
    }
    await page.getByRole('button', { name: 'Add statement' }).scrollIntoViewIfNeeded();
    expect(await page.evaluate(() => scrollY)).toBeGreaterThan(900);
    expect((await page.getByRole('button', { name: 'Save' }).boundingBox()).y).toBeGreaterThanOrEqual(0);
    await act(page, page, 'Save');
    await page.getByText('Policy, version 1').waitFor();

    await fill(page, 'Document', '{}');
    await follow(page.getByRole('navigation'), 'Groups');
    await press(dialog(), 'Discard changes');
    await heading('Groups');
  });
});
