import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { PATIENT } from '../../../src/core/db/database.js';
import { ENTITY_TABLES } from '../../../src/core/db/entity-tables.js';
import { openPool } from '../../../src/core/db/pool.js';
import { loadSnapshot } from '../../../src/core/db/snapshot.js';
import { CAPABILITIES } from '../../../src/server/capabilities.js';
import { packEverything } from '../../support/packed.js';
import { newKey, startServer } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';

const REPLICATED_TABLES = [
  ...Object.values(ENTITY_TABLES),
  ...CAPABILITIES.flatMap(({ replicatedTables = [] }) => replicatedTables),
];
const NAMES = ['a', 'A', 'b', 'Ünï', "c, d's"];
const SHORT = ['x', 'y'];
const server = sharedServer();

const choices = fc.record({
  name: fc.constantFrom(...NAMES),
  one: fc.constantFrom(...SHORT),
  two: fc.constantFrom(...SHORT),
  yes: fc.boolean(),
  pick: fc.nat(),
  labels: fc.dictionary(fc.constantFrom('k', '1', 'é'), fc.constantFrom('', 'NULL', '"\\{,}', '😀\n'), { maxKeys: 2 }),
});

const at = (name) => `/v1/identities/${encodeURIComponent(name)}`;
const member = ({ one, name }) => `/v1/groups/${one}/members/${encodeURIComponent(name)}`;
const step = (verb) => (c) => ['POST', `${at(c.name)}/${verb}`, { reason: c.labels.k }];
const grantOn = (c, scope) => [
  'POST',
  '/v1/access-policies',
  {
    subject: c.yes ? { identity: c.name } : { group: c.one },
    scope,
    target: scope === 'system' ? null : c.two,
    permissions: ['read'],
  },
];

const CALLS = {
  create: (c) => ['POST', '/v1/identities', { name: c.name, attributes: c.labels, reuseName: true }],
  enroll: (c) => ['POST', '/v1/enrollments', { name: c.yes ? c.name : `m${c.pick}`, csr: c.csr }],
  update: (c) => ['PATCH', at(c.name), { role: c.yes ? c.one : null, attributes: c.labels, dnsNames: [c.two] }],
  ...Object.fromEntries(['approve', 'reject', 'suspend', 'resume', 'revoke'].map((verb) => [verb, step(verb)])),
  issue: (c) => ['POST', `${at(c.name)}/certificates`, { csr: c.csr }],
  revokeCertificate: (c) => ['POST', `/v1/certificates/${c.serial}/revoke`],
  createGroup: (c) => ['POST', '/v1/groups', { name: c.one }],
  deleteGroup: (c) => ['DELETE', `/v1/groups/${c.one}`],
  join: (c) => ['PUT', member(c)],
  leave: (c) => ['DELETE', member(c)],
  createRole: (c) => ['POST', '/v1/roles', { name: c.one, actions: [] }],
  updateRole: (c) => ['PATCH', `/v1/roles/${c.one}`, { actions: ['authz:Check'] }],
  deleteRole: (c) => ['DELETE', `/v1/roles/${c.one}`],
  createVolumeGroup: (c) => ['POST', '/v1/volume-groups', { name: c.one, labels: c.labels }],
  deleteVolumeGroup: (c) => ['DELETE', `/v1/volume-groups/${c.one}`],
  createVolume: (c) => ['POST', '/v1/volumes', { name: c.one, volumeGroup: c.two, labels: c.labels }],
  moveVolume: (c) => ['PATCH', `/v1/volumes/${c.one}`, { volumeGroup: c.two }],
  deleteVolume: (c) => ['DELETE', `/v1/volumes/${c.one}`],
  grantAll: (c) => grantOn(c, 'system'),
  grantVolumeGroup: (c) => grantOn(c, 'volumegroup'),
  grantVolume: (c) => grantOn(c, 'volume'),
  updateGrant: (c) => ['PATCH', `/v1/access-policies/${c.grant}`, { expiresAt: '9999-12-31T23:59:59.999Z' }],
  deleteGrant: (c) => ['DELETE', `/v1/access-policies/${c.grant}`],
  readOnly: (c) => ['PUT', '/v1/settings/storage', { readOnly: c.yes }],
};

/** Every record, and what the indexes say. */
function contents(entities) {
  const byId = (records) => Object.fromEntries([...records].map((record) => [record.id, record]));
  return {
    tables: Object.fromEntries(REPLICATED_TABLES.map((table) => [table.name, byId(table.in(entities).values())])),
    named: NAMES.map((name) => entities.identityNamed(name)),
    members: SHORT.map((name) => byId(entities.identities.findAll('group', entities.groupNamed(name)?.id ?? ''))),
    granted: SHORT.map((name) => new Map(entities.grants.on(entities.volumes.find('name', name)?.id ?? '').entries())),
  };
}

test("after random calls, a second node's packed replica and one loaded afresh equal the writer's", {
  timeout: 240_000,
}, async () => {
  const other = await startServer({}, { beside: server });
  onTestFinished(other.stop);
  const { csr } = await newKey();
  const { replica, connection } = server.core;
  const pool = openPool(connection, PATIENT);
  onTestFinished(pool.end);
  packEverything(other.core.replica.entities);
  const succeeded = new Set();
  const calls = fc.sample(fc.tuple(fc.constantFrom(...Object.keys(CALLS)), choices), {
    seed: 7,
    numRuns: 900,
    unbiased: true,
  });

  for (const [index, [call, chosen]] of calls.entries()) {
    // In the order in which they came about, since their ids differ from run to run.
    const any = (records) => records[chosen.pick % records.length]?.id ?? '00';
    const serial = any([...replica.entities.certificates.values()].slice(1));
    const grant = any([...replica.entities.grants.values()]);
    const { status, body } = await server.admin.send(...CALLS[call]({ ...chosen, csr, serial, grant }));
    expect(status, `${call}: ${JSON.stringify(body)}`).toBeLessThan(500);
    if (status < 300) succeeded.add(call);
    if (index % 75 !== 74) continue;
    await other.core.replica.current();
    const expected = contents(replica.entities);
    expect(contents(other.core.replica.entities)).toStrictEqual(expected);
    expect(contents((await loadSnapshot(pool, REPLICATED_TABLES, Date.now())).entities)).toStrictEqual(expected);
  }
  expect(Object.keys(CALLS).filter((call) => !succeeded.has(call))).toEqual([]);
});
