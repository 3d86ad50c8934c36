import { createHmac, createPublicKey, randomUUID, sign, X509Certificate } from 'node:crypto';
import { createCsr, generateKey, readCertificates } from '../../../../ca/index.js';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { identities, policies } from '../../../../src/core/db/entity-tables.js';

// A small ACME client that can also get things wrong. It signs without jose, which the server verifies with.

export const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
export const jwkOf = (key) => createPublicKey(key).export({ format: 'jwk' });
export const derOf = (pem) => readCertificates(pem)[0].toString('base64url');
/** The status and error type of a refusal, as one text. */
export const outcome = ({ status, body }) => `${status} ${body?.type?.replace('urn:ietf:params:acme:error:', '')}`;

const ALGORITHMS = {
  'P-256': ['ES256', 'sha256'],
  'P-384': ['ES384', 'sha384'],
  'P-521': ['ES512', 'sha512'],
  Ed25519: ['EdDSA', null],
  RSA: ['RS256', 'sha256'],
};

function assemble(header, payload, signer) {
  const parts = { protected: encode(header), payload: payload === undefined ? '' : encode(payload) };
  return { ...parts, signature: signer(Buffer.from(`${parts.protected}.${parts.payload}`)).toString('base64url') };
}

export function signJws(key, header, payload) {
  const { crv, kty } = jwkOf(key);
  const [alg, hash] = ALGORITHMS[crv ?? kty];
  return assemble({ alg, ...header }, payload, (input) => sign(hash, input, { key, dsaEncoding: 'ieee-p1363' }));
}

export function macJws({ id, hmacKey }, header, payload) {
  const mac = createHmac('sha256', Buffer.from(hmacKey, 'base64url'));
  return assemble({ alg: 'HS256', kid: id, ...header }, payload, (input) => mac.update(input).digest());
}

export async function csrFor(names, key = generateKey()) {
  const pem = await createCsr(key, names[0], names.length > 1 ? names : []);
  return Buffer.from(pem.replace(/-----.*-----/g, ''), 'base64').toString('base64url');
}

export class AcmeClient {
  kid = undefined;

  constructor(server, key = generateKey()) {
    this.server = server;
    this.key = key;
  }

  url = (path) => new URL(path, `${this.server.urls.public}/acme/`).href;

  async nonce() {
    return (await this.server.anonymous.send('HEAD', '/acme/new-nonce')).headers['replay-nonce'];
  }

  async sign(path, payload, header = {}) {
    const signer = this.kid ? { kid: this.kid } : { jwk: jwkOf(this.key) };
    return signJws(this.key, { ...signer, url: this.url(path), nonce: await this.nonce(), ...header }, payload);
  }

  send(path, jws, headers = {}) {
    const { pathname, search } = new URL(this.url(path));
    return this.server.anonymous.post(pathname + search, jws, { 'content-type': 'application/jose+json', ...headers });
  }

  async post(path, payload = undefined, header = {}) {
    return this.send(path, await this.sign(path, payload, header));
  }

  binding(binding, header = {}, key = this.key) {
    return macJws(binding, { url: this.url('new-account'), ...header }, jwkOf(key));
  }

  async register(binding, fields = {}) {
    const reply = await this.post('new-account', { externalAccountBinding: this.binding(binding), ...fields });
    this.kid = reply.headers.location;
    return reply;
  }

  order(names, fields = {}) {
    return this.post('new-order', { identifiers: names.map((value) => ({ type: 'dns', value })), ...fields });
  }

  async finalize(order, names, key = undefined) {
    return this.post(order.body.finalize, { csr: await csrFor(names, key) });
  }

  async obtain(names, fields = {}) {
    const key = generateKey();
    const finalized = await this.finalize(await this.order(names, fields), names, key);
    const { body: pem } = await this.post(finalized.body.certificate);
    const leaf = new X509Certificate(pem);
    return { key, pem, leaf, serial: leaf.serialNumber, url: finalized.body.certificate };
  }
}

export async function createActive({ admin }, name, fields = {}) {
  await admin.ok.post('/v1/identities', { name, ...fields });
  await admin.ok.post(`/v1/identities/${name}/approve`);
}

export const bind = (manager, identity, fields = {}) => manager.ok.post('/v1/acme-bindings', { identity, ...fields });

/** A new identity with the names NAME.test and www.NAME.test, and a client with an account for it. */
export async function newAccount(server, name, { manager = server.admin, usage = undefined, key = undefined } = {}) {
  const names = [`${name}.test`, `www.${name}.test`];
  await createActive(server, name, { dnsNames: names });
  const binding = await bind(manager, name, { usage });
  const client = new AcmeClient(server, key);
  const { status, body } = await client.register(binding);
  if (status !== 201) throw new Error(`new-account gave ${status}: ${JSON.stringify(body)}`);
  return Object.assign(client, { names, bindingId: binding.id });
}

/** Attaches a policy document of one statement to an identity. */
export function attach({ core }, name, statement) {
  return core.write(SYSTEM, (unit) => {
    const [id, identity] = [randomUUID(), unit.entities.identityNamed(name)];
    const document = { Version: '2012-10-17', Statement: [statement] };
    unit.put(policies, { id, name: id, document, version: 1, builtIn: false, createdAt: 0, updatedAt: 0 });
    unit.put(identities, { ...identity, policyIds: [...identity.policyIds, id] });
    unit.audit('iam:AttachPolicy', `identity:${name}`);
  });
}
