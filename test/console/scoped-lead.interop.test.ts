import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { POLICY_TEMPLATES } from '../../src/api/policy-templates.js';
import { attachStatements } from '../support/documents.js';
import { lacks } from '../support/programs.js';
import { sharedServer } from '../support/shared-server.js';
import { reasonFor } from '../support/things.js';
import { act, launch, openPage, PASSWORD, populate, settled, signIn, visit } from './browser.js';

describe.skipIf(lacks('chromium'))('the console of a lead of one volume group', () => {
  const server = sharedServer();
  let browser;
  beforeAll(async () => {
    [browser] = await Promise.all([launch(), populate(server)]);
  });
  afterAll(() => browser?.close());

  /** `refusals` gathers each call that fails once the lead has signed in. */
  async function signedIn(username, statements) {
    await server.admin.ok.post('/admin/api/iam/users', { username, password: PASSWORD });
    await attachStatements(server.admin, { username }, statements);
    const page = await openPage(browser, server);
    await signIn(page, username);
    await page.getByRole('navigation').waitFor();
    const refusals = [];
    page.on('response', (reply) => reply.status() >= 400 && refusals.push(`${reply.status()} ${reply.url()}`));
    return Object.assign(page, { refusals });
  }

  /** Opens every page that a link leads to, and gives their paths. */
  async function crawl(page) {
    const paths = new Set(['/']);
    for (const path of paths) {
      await visit(page, path);
      expect(await page.getByRole('alert').allInnerTexts(), path).toEqual([]);
      expect(await page.getByRole('main').innerText(), path).not.toMatch(/backups|db-nightly|Not for your role/);
      for (const href of await page
        .locator('a[href^="/"]')
        .evaluateAll((links) => links.map((link) => link.getAttribute('href'))))
        paths.add(href);
    }
    return [...paths];
  }

  test('with the template, has no error on any page, and grants, asks why and removes', async () => {
    const page = await signedIn('lead', POLICY_TEMPLATES['volume-group-lead'].document('render').Statement);
    expect(await crawl(page)).toEqual(expect.arrayContaining(['/volumes', '/volumes/frames', '/why', '/account']));
    expect(await page.getByRole('navigation').getByRole('link').allInnerTexts()).toEqual([
      'Overview',
      'Volumes',
      'Requests',
      'Why?',
      'Access report',
      'Decision log',
      'My account',
    ]);

    await visit(page, '/volumes');
    expect(await page.getByRole('button', { name: 'Grant access' }).count(), 'none for every volume').toBe(1);
    await visit(page, '/volumes/frames');
    await act(page, page, 'Grant access', { Name: 'onlooker' });
    expect(await reasonFor(server, { identity: 'onlooker' }, 'frames')).toBe('GRANTED');
    await page.getByRole('row').filter({ hasText: 'onlooker' }).getByRole('link', { name: 'Why?' }).click();
    await page.getByText('gives "onlooker" read').waitFor();
    await page.goBack();
    await settled(page);
    await act(page, page.getByRole('row').filter({ hasText: 'onlooker' }), 'Remove');
    expect(await reasonFor(server, { identity: 'onlooker' }, 'frames')).toBe('NO_GRANT');
    expect(page.refusals).toEqual([]);
    expect(page.faults).toEqual([]);
  });

  test('with every action on that volume group, has no error on any page either', async () => {
    const page = await signedIn('wide-lead', [
      { Effect: 'Allow', Action: '*', Resource: ['volumegroup:render', 'volume:render/*'] },
    ]);
    expect(await crawl(page)).toContain('/volumes/frames');
    expect(page.refusals).toEqual([]);
  });
});
