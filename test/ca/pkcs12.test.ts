import { describe, expect, it } from 'vitest';
import * as ca from '../../ca/index.js';
import { expectRefusal, leafKey, workshop } from './fixtures.js';
import { FORMS, leaf, opening } from './pkcs12-fixtures.js';

const { openssl, write } = workshop();

describe.each(FORMS)('a %s PKCS#12 file', (_, legacy) => {
  it('opens in OpenSSL with a password and a name that are not ASCII', async () => {
    const password = 'pässwörd 密码 🔑';
    write({ 'bundle.p12': await ca.exportPkcs12({ ...leaf, password, friendlyName: 'Zoë', legacy }) });
    const opened = openssl(opening(password));
    expect(ca.readPrivateKey(opened).equals(leafKey)).toBe(true);
    expect(opened.toString('latin1')).toContain('friendlyName: Zoë');
  });
});

describe('exporting', () => {
  it.each(['', 'a\0b', 'line\r', 'lone \ud800'])('refuses the password %j', async (password) => {
    await expect(ca.exportPkcs12({ ...leaf, password })).rejects.toMatchObject({ code: 'PASSWORD_UNSUITABLE' });
  });

  it("refuses a key that is not the certificate's, and a chain of something else", async () => {
    await expect(ca.exportPkcs12({ ...leaf, key: ca.generateKey() })).rejects.toMatchObject({ code: 'KEY_MISMATCH' });
    await expect(ca.exportPkcs12({ ...leaf, chain: [ca.spkiOf(leafKey)] })).rejects.toMatchObject({
      code: 'CERTIFICATE_MALFORMED',
    });
  });

  it('writes a file that is named when it is sent in place of a request', async () => {
    const bundle = await ca.exportPkcs12(leaf);
    expectRefusal(() => ca.readCsr(bundle), 'NOT_A_CSR', /PKCS#12/);
  });
});
