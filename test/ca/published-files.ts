import * as ca from '../../ca/index.js';
import { DAY, makeIntermediate, makeLeaf, makeRoot, pemOf } from './fixtures.js';

export const VERIFY = 'verify -x509_strict -crl_check_all -CAfile root.pem -untrusted issuer.pem -CRLfile crls.pem';

/** Writes a CA's files as a server whose clock is `ahead` of the verifiers' would. */
export async function publish({ openssl, run, write }, type, ahead) {
  const now = Date.now() + ahead;
  const root = await makeRoot({ type, now });
  const issuer = await makeIntermediate(root, { type, now });
  const good = await makeLeaf(issuer, { now, crlUrl: 'http://127.0.0.1/a.crl', ocspUrl: 'http://127.0.0.1/ocsp' });
  const held = await makeLeaf(issuer, { now });
  const server = await makeLeaf(issuer, { now, usage: 'server', dnsNames: ['nas.example'] });
  const hold = { revokedAt: now, reason: 'certificateHold' };
  const crlOf = async (signer, ...revoked) => {
    const entries = revoked.map(({ serial }) => ({ serial, ...hold }));
    return ca.toPem('X509 CRL', await ca.buildCrl(signer, { number: 1n, now, nextUpdate: now + DAY, entries }));
  };
  write({
    'root.pem': pemOf(root),
    'issuer.pem': pemOf(issuer),
    'good.pem': pemOf(good, issuer),
    'held.pem': pemOf(held, issuer),
    'server.pem': pemOf(server, issuer),
    'issuer.crl': await crlOf(issuer, held),
    'crls.pem': (await crlOf(issuer, held)) + (await crlOf(root)),
    'ended.pem': (await crlOf(issuer)) + (await crlOf(root, issuer.certificate)),
  });
  const statuses = { [good.serial]: { status: 'good' }, [held.serial]: { status: 'revoked', ...hold } };

  return async function askOcsp(digest) {
    const about = `-issuer issuer.pem ${digest} -cert good.pem -cert held.pem -serial 0x1234`;
    const request = openssl(`ocsp ${about} -reqout -`);
    const { ids, nonce } = ca.parseOcspRequest(request);
    const answers = ids.map((id) => ({ id, ...(statuses[id.serial] ?? { status: 'unknown' }) }));
    const responder = await ca.delegateOcsp(issuer, { now, notAfter: now + DAY });
    write({ request, response: await ca.buildOcspResponse(responder, { answers, nonce, now, nextUpdate: now + DAY }) });
    const check = 'ocsp -respin response -CAfile root.pem -validity_period 0';
    return {
      nonce: run('openssl', `${check} -reqin request`).text,
      statuses: run('openssl', `${check} -no_nonce ${about}`).text,
    };
  };
}
