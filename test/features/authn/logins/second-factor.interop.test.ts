import { expect, test } from 'vitest';
import { outcome } from '../../../support/server.js';
import { lacksSlapd, passwordOf, startSlapd } from '../../../support/slapd.js';
import { enrollFactor } from './authenticator.js';
import { startLoginServer } from './people.js';

test.skipIf(lacksSlapd())('an LDAP password takes a second factor like a local one', async () => {
  const [ldap, server] = await Promise.all([startSlapd({ users: 2 }), startLoginServer({ requireSecondFactor: true })]);
  try {
    await server.admin.ok.put('/v1/sources/corp', ldap.settings({ autoApprove: true }));
    const [name, password] = ['user00001', passwordOf('user00001')];
    const claim = { source: 'corp', password };
    const asMember = await server.logIn(name, claim);
    await server.admin.ok.patch(`/v1/identities/${name}`, { role: 'identity_manager' });
    expect(await outcome(asMember.byCertificate.get('/v1/whoami'))).toBe('401 CERTIFICATE_REVOKED');

    const { byToken } = await server.logIn(name, claim);
    expect(await outcome(byToken.get('/v1/whoami'))).toBe('403 SECOND_FACTOR_REQUIRED');
    await expect(enrollFactor([server], byToken, name, { password: 'wrong' })).rejects.toThrow('WRONG_PASSWORD');
    const app = await enrollFactor([server], byToken, name, { password });
    expect(await outcome(server.tryLogin(name, claim))).toBe('401 CODE_REQUIRED');
    expect(await outcome(server.tryLogin(name.toUpperCase(), claim))).toBe('401 CODE_REQUIRED');
    expect(await outcome(server.tryLogin(name, { ...claim, code: app.next() }))).toBe('200');

    // The directory's password outlives every remedy, so this must not leave it working alone.
    await server.admin.ok.post(`/v1/identities/${name}/reset-credentials`, {});
    expect(await outcome(server.tryLogin(name, claim))).toBe('403 SECOND_FACTOR_WITHDRAWN');
    await server.admin.ok.post(`/v1/identities/${name}/reset-second-factor`, {});
    expect((await server.logIn(name, claim)).requireSecondFactor).toBe(true);
  } finally {
    await Promise.all([server.stop(), ldap.destroy()]);
  }
});
