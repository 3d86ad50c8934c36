import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { readCsvItems } from '../../src/cli/apply/csv-items.js';
import { failing, SAVED_FORMS, useServer } from './harness.js';

const world = useServer();

const YAML = `name: team
volumeGroups:
  - name: lab
volumes:
  - {name: results, volumeGroup: lab, labels: {rack: 4, code: 007}}
groups:
  - name: compute
roles:
`;
const MACHINES = 'Name;Kind;Groups;attributes.rack\nnode-1;Machine;compute;04\n';
const GRANTS = 'group,volume group,permissions\ncompute,lab,"Read, Write"\n';

test('a plan, the change, and then no drift', async () => {
  const files = [
    world.file('team.yaml', YAML),
    world.file('machines.csv', SAVED_FORMS['a BOM and CRLF'](MACHINES)),
    world.file('GRANTS.CSV', SAVED_FORMS['UTF-16'](GRANTS)),
  ];
  const planned = await world.admin(['apply', ...files, '--dry-run']);
  expect(planned.code, planned.stderr).toBe(3);
  expect(planned.stdout).toContain('node-1 gains read, write on results (once approved)');
  expect(planned.stdout).toContain('Plan: 6 to create.');
  expect((await world.admin.ok(['apply', ...files])).stdout).toContain('Applied: 6 created.');
  expect((await world.admin.ok(['apply', ...files, '--dry-run', '--prune'])).stdout).toBe('No changes.\n');
  expect(await world.admin.json('identity show node-1')).toMatchObject({
    groups: ['compute'],
    attributes: { rack: '04' },
  });
  expect((await world.server.admin.ok.get('/v1/volumes/results')).labels).toEqual({ rack: '4', code: '007' });
  const pruned = await world.admin.json(['apply', ...files.slice(0, 2), '--prune']);
  expect(pruned.changes).toMatchObject([{ op: 'delete', type: 'accessPolicy' }]);
});

test('an export reads back the same, whatever its texts, and fits the schema', async () => {
  const texts = ['007', 'true', 'null', '1e3', 'a:', '“x”', '* #: [', 'a\nb\r\n', '\u202e\u0085\uFFFD', '', ' ', '//'];
  await world.server.admin.ok.post('/v1/volume-groups', { name: '1.10', labels: { ...texts } });
  const { stdout } = await world.admin.ok('export');
  expect((await world.admin.ok(['apply', world.file('all.yaml', stdout), '--dry-run'])).stdout).toBe('No changes.\n');
  const schema = z.fromJSONSchema(await world.admin.json('export --schema'));
  expect(schema.safeParse(await world.admin.json('export --name all')).error).toBeUndefined();
  expect(schema.safeParse({ volumes: [{ name: 'a' }] }).success).toBe(false);
});

test.each([
  [
    'a.yaml',
    'groups:\n  - name: a\n    members:\n      - admin\n      - nobody\n',
    /a\.yaml, line 5, column 9: members\[1\]: there is no identity "nobody"/,
  ],
  ['a.yaml', 'groups:\n  - name: a\n    member: []\n', /a\.yaml, line 3.*unknown field "member"/],
  ['a.yaml', 'name: a\nvolume: []\n', /a\.yaml, line 2.*unknown field "volume"/],
  [
    'a.yaml',
    'policies:\n  - name: a\n    document:\n      Statement:\n        - {Effect: Maybe, Action: "*", Resource: "*"}\n',
    /a\.yaml, line 5.*Effect/,
  ],
  ['a.yaml', '# nothing\n', /a\.yaml is empty/],
  ['a.csv', 'name,volumeGroup\n\nok,lab\nlost,nowhere\n', /a\.csv, line 4: there is no volume group "nowhere"/],
  ['a.csv', 'name,description\na,"two\nlines"\nA,again\n', /a\.csv, line 4: "A" is given twice/],
  ['a.csv', 'name,rack\na,1\n', /a\.csv, line 1: a table of identities has no column "rack".*attributes\.KEY/],
  ['a.csv', 'group,volume,permissions\na,b,read,write\n', /a\.csv, line 2: cell 4 has no heading/],
  ['a.csv', 'group,volume,permissions,expires\na,b,read,01/02/2031\n', /a\.csv, line 2: expiresAt: .*year first/],
  ['a.csv', 'name,attributes.size\na,4\nTotal,4\n', /a\.csv, line 3: this looks like a row of totals/],
  ['a.csv', 'group,volume,permissions\na,,read\n', /a\.csv, line 2: give either a volume/],
  ['a.csv', Buffer.from('name\nJos\xe9\n', 'latin1'), /a\.csv, line 2: this is not UTF-8/],
])('a fault has its file, line and cause (%#)', async (name, content, message) => {
  expect(await world.admin(['apply', world.file(name, content)])).toMatchObject(failing(1, message));
});

test('two names, or pruning without one, are refused', async () => {
  const file = world.file('a.yaml', 'name: a\n');
  expect(await world.admin(['apply', file, '--name', 'b'])).toMatchObject(failing(2, /"b".*"a"/));
  expect(await world.admin(['apply', world.file('b.yaml', 'roles: []\n'), '--prune'])).toMatchObject(
    failing(2, /--name/),
  );
});

describe('a table', () => {
  const itemsOf = (text) => readCsvItems('a.csv', text).map(({ item }) => item);

  test.each([
    'name,volumeGroup,labels.note\n007,lab,"-a, b"\n',
    'sep=;\nName;Volume Group;Labels.note;Remarks\n007;lab;-a, b;ask first',
    'Our volumes,,\n\n"NAME","volume_group","labels"\n,,\n"007","lab","note=-a, b"\n,,\n',
    '\tvolume\tvolume-group\tlabel:note\t\n\t="007"\t lab\u00a0\t\'-a, b\t\n',
  ])('reads the same however it was saved (%#)', (text) => {
    expect(itemsOf(text)).toEqual([{ name: '007', volumeGroup: 'lab', labels: { note: '-a, b' } }]);
  });

  test('of memberships is told by its two columns', () => {
    expect(readCsvItems('a.csv', 'Member,Group\n"Doe, Jo",compute\n')).toEqual([
      { section: 'memberships', line: 2, item: { identity: 'Doe, Jo', group: 'compute' } },
    ]);
  });

  test.each([
    ['2031-02-01', '2031-02-01T00:00:00Z'],
    ['2031/2/1 9:05', '2031-02-01T09:05:00Z'],
    ['2031-02-01T09:05:00+02:00', '2031-02-01T09:05:00+02:00'],
  ])('takes the time %s', (cell, expiresAt) => {
    expect(itemsOf(`subject,scope,permissions,expiresAt\ngroup:a,system,read,${cell}`)).toMatchObject([{ expiresAt }]);
  });
});
