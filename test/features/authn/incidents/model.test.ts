import fc from 'fast-check';
import { expect, test } from 'vitest';
import { newKey, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { anIdentity } from '../../../support/things.js';
import { basic } from '../logins/people.js';

// Three managers obtain credentials for themselves and each other in random chains. A remedy must then end exactly what a
// plain model says: a list of credentials that each know their parent.

const server = sharedServer();
const PASSWORD = 'one-password-for-all-1';
const KEYS = '/admin/api/iam/access-keys';

async function certificate(send, pair) {
  const { serial, certificate, chain } = await send(pair.csr);
  return {
    kind: 'certificate',
    id: serial,
    pair,
    caller: server.withCertificate({ cert: certificate + chain, key: pair.key }),
  };
}

/** Each makes a credential with `parent`, or gives undefined where the product would rightly refuse. */
const MOVES = {
  async issue(parent, owner) {
    if (!parent.renewable && owner === parent.owner) return undefined;
    const send = (csr) => parent.caller.ok.post(`/v1/identities/${owner}/certificates`, { csr });
    return { owner, ...(await certificate(send, await newKey())) };
  },
  async renew(parent, _, sameKey) {
    if (parent.kind !== 'certificate') return undefined;
    const send = (csr) => parent.caller.ok.post('/v1/certificates/renew', { csr });
    return { owner: parent.owner, ...(await certificate(send, sameKey ? parent.pair : await newKey())) };
  },
  async accessKey(parent, owner) {
    const { accessKeyId: id, token } = await parent.caller.ok.post(KEYS, { username: owner });
    const renewable = parent.renewable || owner !== parent.owner;
    return { kind: 'accessKey', id, owner, renewable, caller: server.withAuthorization(`Token ${token}`) };
  },
  async password(parent) {
    const owner = unique('person');
    await parent.caller.ok.post('/admin/api/iam/users', {
      username: owner,
      password: PASSWORD,
      role: 'identity_manager',
    });
    return { kind: 'password', owner, renewable: false, caller: server.withAuthorization(basic(owner, PASSWORD)) };
  },
  async login(parent) {
    if (parent.kind !== 'password') return undefined;
    const { accessToken } = await server.anonymous.ok.post('/v1/login', { username: parent.owner, password: PASSWORD });
    return {
      kind: 'login',
      owner: parent.owner,
      renewable: false,
      caller: server.withAuthorization(`Bearer ${accessToken}`),
    };
  },
};

const ancestry = (credential) => (credential ? [credential, ...ancestry(credential.parent)] : []);
const obtainedBy = (name) => (one) => one.parent?.owner === name && one.owner !== name;

/** Each applies a remedy to a credential or its owner, and gives the model's test for what must have ended. */
const REMEDIES = {
  async superseded(target) {
    if (target.kind !== 'certificate') return undefined;
    await server.admin.ok.post(`/v1/certificates/${target.id}/revoke`, { reason: 'superseded' });
    return (one) => one === target;
  },
  async compromised(target) {
    const { kind, id, owner, pair } = target;
    if (kind === 'login') return undefined;
    if (kind === 'certificate') await server.admin.post(`/v1/certificates/${id}/revoke`, { reason: 'keyCompromise' });
    if (kind === 'accessKey') await server.admin.ok.post(`${KEYS}/${id}/revoke`);
    if (kind === 'password')
      await server.admin.post(`/admin/api/iam/users/${owner}/reset-password`, { compromised: true });
    return (one) => ancestry(one).some((link) => link === target || (pair !== undefined && link.pair === pair));
  },
  async reset({ owner }) {
    await server.admin.ok.post(`/v1/identities/${owner}/reset-credentials`);
    return (one) => ancestry(one).some((link) => link.owner === owner);
  },
  async offboard({ owner }) {
    await server.admin.ok.post(`/v1/identities/${owner}/offboard`);
    const isSecret = (link) => ['accessKey', 'password'].includes(link.kind) && obtainedBy(owner)(link);
    return (one) => one.owner === owner || ancestry(one).some(isSecret);
  },
  async offboardAll({ owner }) {
    await server.admin.ok.post(`/v1/identities/${owner}/offboard`, { endObtained: true });
    return (one) => one.owner === owner || ancestry(one).some(obtainedBy(owner));
  },
};

async function grow(moves) {
  const owners = [];
  const credentials = [];
  while (owners.length < 3) {
    const owner = await anIdentity(server, 'ACTIVE', { role: 'identity_manager' });
    const send = (csr) => server.admin.ok.post(`/v1/identities/${owner}/certificates`, { csr });
    credentials.push({ owner, renewable: true, ...(await certificate(send, await newKey())) });
    owners.push(owner);
  }
  for (const { move, back, owner, sameKey } of moves) {
    // Counting from the newest makes for long chains.
    const parent = credentials.at(-1 - (back % credentials.length));
    const made = await MOVES[move](parent, owners[owner], sameKey);
    if (made) credentials.push({ renewable: true, ...made, parent });
  }
  return credentials;
}

const moves = fc.array(
  fc.record({ move: fc.constantFrom(...Object.keys(MOVES)), back: fc.nat(4), owner: fc.nat(2), sameKey: fc.boolean() }),
  { minLength: 12, maxLength: 16 },
);
const firstRemedy = fc.record({ remedy: fc.constantFrom(...Object.keys(REMEDIES)), at: fc.nat(99) });
// After an offboarding its identity is gone, so a routine revocation or a compromise goes first.
const remedies = fc.tuple(
  fc.record({ remedy: fc.constantFrom('superseded', 'compromised'), at: fc.nat(99) }),
  firstRemedy,
);

test('each remedy ends what the model says, and nothing else', async () => {
  const seen = { ended: 0, survived: 0, endedThroughAnother: 0, remedies: new Set() };
  const property = fc.asyncProperty(moves, remedies, async (moves, remedies) => {
    const credentials = await grow(moves);
    const ended = new Set();
    for (const { remedy, at } of remedies) {
      const target = credentials[at % credentials.length];
      if (remedy === 'superseded' && ended.has(target)) continue;
      const mustEnd = await REMEDIES[remedy](target);
      if (!mustEnd) continue;
      seen.remedies.add(remedy);
      for (const one of credentials.filter(mustEnd)) {
        ended.add(one);
        if (one.owner !== target.owner) seen.endedThroughAnother++;
      }
    }
    const label = (one, at) => `${at}: ${one.kind} of ${one.owner}, from ${credentials.indexOf(one.parent)}`;
    const replies = await Promise.all(credentials.map(({ caller }) => caller.get('/v1/whoami')));
    const works = Object.fromEntries(credentials.map((one, at) => [label(one, at), replies[at].status === 200]));
    expect(works).toEqual(Object.fromEntries(credentials.map((one, at) => [label(one, at), !ended.has(one)])));
    seen.ended += ended.size;
    seen.survived += credentials.length - ended.size;
    for (const { caller } of credentials) caller.close();
  });
  await fc.assert(property, { seed: 15, numRuns: 25, endOnFailure: true });
  expect([...seen.remedies].sort()).toEqual(Object.keys(REMEDIES).sort());
  expect(Math.min(seen.ended, seen.survived, seen.endedThroughAnother)).toBeGreaterThan(20);
}, 180_000);
