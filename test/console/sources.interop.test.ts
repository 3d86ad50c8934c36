import { expect, onTestFinished, test } from 'vitest';
import { lacks } from '../support/programs.js';
import { startServer } from '../support/server.js';
import { passwordOf, startSlapd } from '../support/slapd.js';
import { act, fill, launch, openPage, PASSWORD, press, signIn, visit } from './browser.js';

test.skipIf(lacks('chromium', 'slapd', 'slapadd'))(
  'the console saves a source, tests a person and shows a warning',
  async () => {
    const [server, ldap, browser] = await Promise.all([startServer(), startSlapd(), launch()]);
    onTestFinished(() => Promise.all([browser.close(), server.stop(), ldap.destroy()]));
    await server.admin.ok.post('/admin/api/iam/users', {
      username: 'operations',
      role: 'super_admin',
      password: PASSWORD,
    });
    await ldap.addUser('ann');
    await ldap.addGroup('leads', ['ann']);
    const page = await openPage(browser, server);
    await signIn(page, 'operations');
    await page.getByRole('navigation').waitFor();
    await visit(page, '/sources');

    const { bindDn, userBaseDn, groupBaseDn } = ldap.settings();
    const url = [ldap.plainUrl, `${ldap.plainUrl}/`];
    await act(page, page, 'New LDAP source', {
      Name: 'corp',
      'URL, such as ldaps://ldap.example.org. Put replicas on further lines.': `${url.join('\n')}\n`,
      'Bind DN, unless searches are anonymous': bindDn,
      'Bind password': passwordOf('reader'),
      'Base DNs of users, one on each line': userBaseDn,
      'Base DNs of groups, one on each line': groupBaseDn,
      'Other settings as JSON. A group mapping is {"external", "group", "role"}.': JSON.stringify({
        groupMappings: [{ external: 'leads', role: 'viewer' }],
      }),
    });
    await act(page, page, 'Edit');
    expect(await server.admin.ok.get('/v1/sources/corp')).toMatchObject({ url, userBaseDn, hasSecret: true });

    await press(page, 'Test connection');
    const dialog = page.getByRole('dialog');
    await fill(dialog, "A person's name, to see their groups and role", 'ann');
    await press(dialog, 'Test connection');
    await dialog.getByText(ldap.groupDn('leads')).waitFor();
    await dialog.getByText('leads → viewer').waitFor();

    await ldap.deleteGroup('leads');
    await server.admin.ok.post('/v1/sources/corp/sync');
    await visit(page, '/sources');
    await page.getByText('no group under groupBaseDn matches "leads"').waitFor();
    expect(page.faults).toEqual([]);
  },
);
