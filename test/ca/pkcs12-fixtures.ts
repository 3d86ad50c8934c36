import { leafKey, makeIntermediate, makeLeaf, makeRoot } from './fixtures.js';

const root = await makeRoot();
export const issuer = await makeIntermediate(root);
export const chain = [issuer.certificate.der, root.certificate.der];
export const leaf = { key: leafKey, certificate: (await makeLeaf(issuer)).der, password: 'open sesame' };
export const opening = (password) => ['pkcs12', '-in', 'bundle.p12', '-nodes', '-passin', `pass:${password}`];

/** The name of each form, its `legacy` flag, and the algorithms that OpenSSL must find in it. */
export const FORMS = [
  ['modern', false, /MAC: sha256.*(PBKDF2, AES-256-CBC, Iteration 10000, PRF hmacWithSHA256.*){2}/s],
  ['legacy', true, /MAC: sha1.*(pbeWithSHA1And3-KeyTripleDES-CBC.*){2}/s],
];
