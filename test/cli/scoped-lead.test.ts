import { beforeAll, describe, expect, test } from 'vitest';
import { attachStatements } from '../support/documents.js';
import { aGrant, anIdentity } from '../support/things.js';
import { failing, useServer } from './harness.js';

const world = useServer();
let lead;

beforeAll(async () => {
  const { admin } = world;
  for (const [group, volume] of [
    ['lab', 'results'],
    ['finance', 'ledger'],
  ]) {
    await admin.ok(`volume-group create ${group}`);
    await admin.ok(`volume create ${volume} --volume-group ${group}`);
  }
  lead = await world.machine('lead');
  const { stdout } = await admin.ok('policy template volume-group-lead --volume-group lab');
  const file = world.file('lab-lead.json', stdout);
  await admin.ok(`policy validate --strict ${file}`);
  await admin.ok(`policy put lab-lead ${file}`);
  await admin.ok('policy attach lab-lead --user lead');
});

describe('a lead with the template for one volume group', () => {
  test('does the whole job on the command line, and sees nothing of other volumes', async () => {
    const name = await anIdentity(world.server);
    await aGrant(world.server, { identity: name }, { scope: 'volume', target: 'ledger' });
    const { id } = await lead.json(`access grant --identity ${name} --volume-group lab --permissions read`);
    const about = `--identity ${name} --volume results --permission read`;
    for (const [line, shown] of [
      ['whoami', 'lead'],
      ['volume-group list', 'lab'],
      ['volume-group show lab', 'lab'],
      ['volume list', 'results'],
      ['volume show results', 'results'],
      ['access list', id],
      [`access show ${id}`, id],
      [`access check ${about}`, 'allowed'],
      [`access explain ${about}`, 'ALLOWED'],
      ['access review --volume results', name],
      [`access review --identity ${name}`, 'results'],
      ['access log', ''],
      [`access update ${id} --permissions read,write`, 'write'],
      [`access revoke ${id}`, 'Deleted'],
    ]) {
      const { stdout } = await lead.ok(line);
      expect(stdout, line).toContain(shown);
      expect(stdout, line).not.toMatch(/ledger|finance/);
    }
  });

  test.each([
    'access grant --identity lead --volume ledger --permissions read',
    'access grant --identity lead --volume-group finance --permissions read',
    'access grant --identity lead --system --permissions read',
    'access review --volume ledger',
    'access explain --identity lead --volume ledger --permission read',
    'volume update ledger --volume-group lab',
    'policy detach lab-lead --user lead',
  ])('is refused %s', async (line) => {
    expect((await lead(line)).stderr).toMatch(/is not allowed/);
  });
});

test('policy template lists the templates, and refuses a name that would widen one', async () => {
  expect((await world.admin.ok('policy template')).stdout).toMatch(/volume-group-lead +Manage access/);
  expect(await world.admin('policy template constructor')).toMatchObject(failing(2, /no template/));
  expect(await world.admin('policy template volume-group-lead --volume-group *')).toMatchObject(
    failing(2, /--volume-group/),
  );
});

describe('access revoke', () => {
  const onResults = (subject, fields) =>
    aGrant(world.server, subject, { scope: 'volume', target: 'results', ...fields });

  test('names each thing that still gives the access, until none does', async () => {
    const { server, admin } = world;
    const identity = await anIdentity(server);
    await server.admin.ok.post('/v1/groups', { name: 'crew' });
    await server.admin.ok.put(`/v1/groups/crew/members/${identity}`);
    const [first, twin] = [await onResults({ identity }), await onResults({ identity })];
    const throughGroup = await aGrant(server, { group: 'crew' }, { scope: 'volumegroup', target: 'lab' });
    await onResults({ identity }, { permissions: ['write'] });
    await aGrant(server, { identity }, { scope: 'volume', target: 'ledger' });
    const statement = { Sid: 'Lab', Effect: 'Allow', Action: 'volume:Read', Resource: 'volume:lab/*' };
    await attachStatements(server.admin, { username: identity }, [statement], 'reader');

    expect((await admin.ok(`access revoke ${first}`)).stdout.trimEnd().split('\n')).toEqual([
      `Deleted the AccessPolicy ${first}.`,
      `The identity ${identity} still has access on volume results:`,
      `  read by the AccessPolicy ${twin}`,
      '  read by the policy reader, statement Lab',
      `  read by the AccessPolicy ${throughGroup}, through the group crew`,
    ]);
    await admin.ok(`policy detach reader --user ${identity}`);
    await admin.ok(`access revoke ${throughGroup}`);
    expect((await admin.ok(`access revoke ${twin}`)).stdout).toBe(`Deleted the AccessPolicy ${twin}.\n`);
  });

  test('does so for a group without members, and in JSON', async () => {
    await world.server.admin.ok.post('/v1/groups', { name: 'empty' });
    const wide = await aGrant(world.server, { group: 'empty' }, { scope: 'volumegroup', target: 'lab' });
    const narrow = await onResults({ group: 'empty' });
    expect(await lead.json(`access revoke ${wide}`)).toEqual({
      remaining: [{ type: 'accessPolicy', id: narrow, permissions: ['read'] }],
    });
  });
});
