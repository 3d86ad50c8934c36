import { describe, expect, it } from 'vitest';
import { lacks } from '../../../support/programs.js';
import { sharedServer } from '../../../support/shared-server.js';
import { activeOf, desk } from './peers.js';

const { write, run } = desk();
const server = sharedServer();

describe.skipIf(lacks('ocsptool'))('OCSP', () => {
  it("is found and accepted by GnuTLS, from the certificate's own address", async () => {
    write({
      'issuer.pem': (await activeOf(server.admin)).certificate,
      gnu: (await server.identity('gnu')).certificate,
    });
    const { status, text } = await run(
      'ocsptool',
      '--ask --nonce --load-issuer issuer.pem --load-cert gnu --load-signer issuer.pem',
    );
    expect({ status, text }).toMatchObject({
      status: 0,
      text: expect.stringMatching(/Status: good[\s\S]*Response: Success/),
    });
  });
});
