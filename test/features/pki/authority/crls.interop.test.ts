import { describe, expect, it } from 'vitest';
import { lacks } from '../../../support/programs.js';
import { sharedServer } from '../../../support/shared-server.js';
import { nginxWith } from './nginx.js';
import { desk } from './peers.js';

const tools = desk();
const one = sharedServer();
const two = sharedServer({}, { beside: one });

describe.skipIf(lacks('openssl', 'certtool', 'nginx'))('verifiers with our CRLs', () => {
  it('admit a good client, refuse a suspended one until it is resumed, and a revoked one for good', async () => {
    const nginx = await nginxWith(one, tools);
    const clients = [await one.identity('good'), await one.identity('held'), await one.identity('gone')];
    const verdicts = async () => {
      const files = await tools.published(two);
      const found = { nginx: await nginx(files, ...clients), openssl: [], certtool: [] };
      for (const { cert } of clients) {
        found.openssl.push(await tools.verify(cert, files));
        const args = '--verify --load-ca-certificate ca.pem --load-crl crls.pem --infile leaf.pem';
        found.certtool.push((await tools.run('certtool', args)).status);
      }
      return found;
    };
    await one.admin.ok.post('/v1/identities/held/suspend');
    await one.admin.ok.post('/v1/identities/gone/revoke');
    const revoked = 'certificate revoked';
    expect(await verdicts()).toEqual({
      nginx: [200, 400, 400],
      openssl: ['OK', revoked, revoked],
      certtool: [0, 1, 1],
    });
    await one.admin.ok.post('/v1/identities/held/resume');
    expect(await verdicts()).toEqual({ nginx: [200, 200, 400], openssl: ['OK', 'OK', revoked], certtool: [0, 0, 1] });
  });
});
