import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lacksSlapd, passwordOf, startSlapd } from '../support/slapd.js';
import { loginCommands } from './login-commands.js';

const { home, asAdmin, as, saved } = loginCommands();

test.skipIf(lacksSlapd())('an LDAP source is put, tested, synced and logged in through', async () => {
  const ldap = await startSlapd({ users: 2 });
  try {
    const [file, ca] = [join(home, 'corp.yaml'), join(home, 'corp.pem')];
    const { bindPassword, caCertificate, ...settings } = ldap.settings({ autoApprove: true });
    const lines = Object.entries(settings).map(([key, value]) => `${key}: ${value}\r\n`);
    writeFileSync(file, `\uFEFF${lines.join('')}`, 'utf16le');
    writeFileSync(ca, caCertificate);
    await asAdmin(['source', 'put', 'corp', file], { env: { CERTGATE_SOURCE_SECRET: bindPassword } });
    const failed = await asAdmin(['source', 'test', 'corp']);
    expect([failed.code, failed.stdout]).toEqual([3, expect.stringMatching(/connect +FAILED .*set caCertificate/)]);
    const { stdout: input } = await asAdmin(['source', 'show', 'corp', '--json']);
    await asAdmin(['source', 'put', 'corp', '-', '--keep-secret', '--ca-certificate', ca], { input });
    expect((await asAdmin(['source', 'sync', 'corp', '--dry-run'])).stdout).toContain('Of 2 people: 2 created.');
    await as('corp', ['login', 'user00001', '--source', 'corp'], { CERTGATE_PASSWORD: passwordOf('user00001') });
    expect((await saved('corp').ok.get('/v1/whoami')).source).toBe('corp');
    const tested = await asAdmin(['source', 'test', 'corp', 'user00001']);
    expect(tested.stdout).toMatch(/groups found +cn=everyone,.*\nmappings +-\nrole +member/);
    expect((await asAdmin(['source', 'list'])).stdout).toMatch(/corp +ldap +ldaps:\S+ +1 +never/);
  } finally {
    await ldap.destroy();
  }
});
