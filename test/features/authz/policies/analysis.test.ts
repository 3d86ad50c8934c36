import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { validateDocument } from '../../../../src/features/authz/policies/validate.js';
import { allow, deny, mask } from '../../../policy/documents/decide.js';
import { attachStatements } from '../../../support/documents.js';
import { createDatabase, queryOnce } from '../../../support/postgres.js';
import { sharedServer } from '../../../support/shared-server.js';
import { IAM } from './iam.js';

const messagesIn = ({ errors, warnings }) => [...errors, ...warnings].map(({ message }) => message);
const offline = async (...Statement) => messagesIn(await validateDocument({ Statement }));
const when = (key, value, operator = 'StringEquals') => ({ Condition: { [operator]: { [key]: value } } });
const meaning = (text) => `did you mean "${text}"?`;

describe('without a server', () => {
  it.each([
    [{ Action: 'delete', Resource: 'volume:lab/results' }, meaning('volume:Delete')],
    [{ Action: 'read', Resource: 'volume:lab/*' }, meaning('volume:Read')],
    [{ Action: 's3:PutObject', Resource: 'volume:lab/*' }, meaning('volume:Write')],
    [{ Action: 'iam:DeleteVolume' }, meaning('storage:DeleteVolume')],
    [{ Action: ['volume:Read', 'SELECT'], Resource: 'shop.public.*' }, '"volume:Read" is never asked'],
    [{ Action: 'volume:Read', Resource: 'volumegroup:lab' }, meaning('volume:lab/*')],
    [{ Action: 'volume:Read', Resource: 'lab/results' }, meaning('volume:lab/results')],
    [{ Resource: 'volume:lab' }, meaning('volume:lab/*')],
    [{ Resource: 'volume:lab/results/*' }, meaning('volume:lab/results')],
    [{ Resource: 'Volume:lab/*' }, meaning('volume:lab/*')],
    [{ Resource: 'volume: lab/*' }, meaning('volume:lab/*')],
    [{ Action: 'iam:Suspend*', Resource: 'user:ana' }, meaning('identity:ana')],
    [{ Action: 'iam:Suspend*', Resource: 'prod-*' }, '"identity:prod-*"'],
    [{ Action: 'SELECT', Resource: 'data:schema:biz.crm' }, meaning('biz.crm.*')],
    [{ Action: 'SELECT', Resource: 'biz.CRM.people' }, meaning('biz.crm.people')],
    [when('user.kind', 'Machine'), meaning('machine')],
    [when('certgate:kind', 'robot', 'StringNotEquals'), 'it is user, or machine, or service'],
    [when('user.attr.team', 'red '), meaning('red')],
    [when('site', 'Zu\u0308rich'), meaning('Zürich')],
    [when('user.name', 'prod-*'), 'use StringLike'],
    [when('aws:SourceIpp', '192.0.2.1', 'IpAddress'), meaning('aws:SourceIp')],
    [when('aws:PrincipalArn', 'arn:aws:iam::000000000000:role/job', 'ArnEquals'), ':user/job"?'],
    [when('aws:PrincipalOrgID', 'o-1'), 'always missing'],
    [when('aws:CurrentTime', '2020-01-01', 'DateLessThan'), 'has passed'],
  ])('a Deny with %j gets one warning', async (change, text) => {
    expect(await offline(deny(change))).toEqual([expect.stringContaining(text)]);
  });

  it.each([
    { Action: ['s3:GetObject', 's3:List*'], Resource: ['arn:aws:s3:::a/*', 'note:1'] },
    { Action: ['volume:*', 'storage:*', 'SELECT'], Resource: ['volume:lab/*', 'volumegroup:lab', 'biz.crm'] },
    { Action: 'can_read', Resource: ['rule:1', 'document'] },
    when('user.kind', 'MACHINE', 'StringEqualsIgnoreCase'),
    when('user.kind', 'mach*', 'StringLike'),
    when('aws:SourceVpc', 'vpc-1'),
    when('user.attr.owner', '${user.name}'),
  ])('a Deny with %j gets none', async (change) => {
    expect(await offline(deny(change))).toEqual([]);
  });

  it('an Allow on a schema is told to name its tables', async () => {
    expect(await offline(allow({ Resource: 'biz.crm' }))).toEqual([expect.stringContaining(meaning('biz.crm.*'))]);
  });

  const reading = { Action: 'volume:Read', Resource: 'volume:lab/*' };

  it.each([
    [reading, [{ Action: 'volume:*', Resource: 'volume:*' }]],
    [{ Action: 'volume:*' }, [{ Action: 'volume:Read' }, { Action: ['volume:Write', 'volume:Delete'] }]],
    [{ Action: 'SELECT', Resource: 'biz.crm.*', rowFilter: 'a' }, [{ Resource: 'biz' }]],
    [{ ...reading, ...when('site', 'a') }, [when('site', 'a')]],
  ])('an Allow of %j is shadowed by %j', async (allowed, denied) => {
    expect(await offline(allow(allowed), ...denied.map(deny))).toEqual([
      expect.stringMatching(/gives nothing.* Statement\[1\]/),
    ]);
  });

  it.each([
    [reading, { Resource: 'volume:lab/?' }],
    [reading, { Resource: 'volume:lab/a*' }],
    [reading, when('site', 'a')],
    [{ Action: 'volume:*' }, { Action: 'volume:Read' }],
    [{ Action: 'SELECT' }, { Columns: 'card' }],
    [{}, { Resource: 'data:table:*' }],
  ])('an Allow of %j is not shadowed by %j', async (allowed, denied) => {
    expect(await offline(allow(allowed), deny(denied))).toEqual([]);
  });
});

const server = sharedServer();
let database;

beforeAll(async () => {
  database = await createDatabase();
  await queryOnce(database.url, 'CREATE SCHEMA crm; CREATE TABLE crm.people (id int, card text)');
  const { ok } = server.admin;
  await ok.put('/v1/catalogs/biz', { url: database.url });
  for (const [volumeGroup, name] of [
    ['lab', 'results'],
    ['secret', 'merger'],
  ]) {
    await ok.post('/v1/volume-groups', { name: volumeGroup });
    await ok.post('/v1/volumes', { name, volumeGroup });
  }
  await ok.post('/v1/volume-groups', { name: 'empty' });
  await ok.post('/v1/groups', { name: 'interns' });
  await ok.post('/v1/identities', { name: 'prod-db', attributes: { team: 'research', rack: 'rack-4' } });
});
afterAll(() => database?.drop());

describe('a mask', () => {
  it.each([
    ['card', true],
    ["'#' || substr(card, -4)", true],
    ["concat('#', substring(card FROM -4))", true],
    ["coalesce(upper(card::text), '')", true],
    ["replace(card, '[0-9]', '*')", true],
    ["lpad(card, 30, '*')", true],
    ["regexp_replace(card, '^#', '*', 'g')", true],
    ["'#' || right(card, 4)", false],
    ["regexp_replace(card, '\\d', '*', 'g')", false],
    ["regexp_replace(card, '^[^@]+@', '*@')", false],
    ["translate(card, '0123456789', '##########')", false],
    ["repeat('*', length(card) - 4) || substr(card, length(card) - 3)", false],
    ["CASE WHEN card = '' THEN card ELSE '*' END", false],
    ['md5(card)', false],
  ])('%s is warned of just if PostgreSQL shows its input: %s', async (sql, shows) => {
    const samples = "(VALUES ('5500005555555559'), ('bo@example.org')) t(card)";
    const [{ all }] = await queryOnce(
      database.url,
      `SELECT bool_and(strpos(lower(${sql}), card) > 0) AS all FROM ${samples}`,
    );
    expect(all).toBe(shows);
    expect(await offline(mask({ card: sql }))).toEqual(shows ? [expect.stringContaining('shows the whole value')] : []);
  });

  it('that counts from the end as other engines do is given the right spelling', async () => {
    expect(await offline(mask({ card: "'#' || substr(card, -4)" }))).toEqual([
      expect.stringContaining('right(card, 4)'),
    ]);
  });

  it('on a number is worked out too', async () => {
    expect(await offline(mask({ pay: 'round(pay, 3)', bonus: 'round(bonus, -3)' }))).toEqual([
      expect.stringContaining('pay'),
    ]);
  });
});

describe('on a server', () => {
  const online = async (statement, who = server.admin) =>
    messagesIn(await who.ok.post(`${IAM}/validate-policy`, { document: statement }));

  it.each([
    [{ Resource: 'volume:Lab/*' }, meaning('volume:lab/*')],
    [{ Resource: 'volume:lab/reslts' }, meaning('volume:lab/results')],
    [{ Resource: 'volume:*/reslts' }, meaning('volume:*/results')],
    [{ Resource: 'volume:secret/results' }, meaning('volume:lab/results')],
    [{ Resource: 'volume:Empty/*' }, meaning('volume:empty/*')],
    [{ Resource: 'volume:nowhere/*' }, 'matches no volume that exists'],
    [{ Resource: 'identity:prd-*' }, meaning('identity:prod-*')],
    [{ Resource: 'group:intern' }, meaning('group:interns')],
    [{ Resource: 'Biz.crm.people' }, meaning('biz.crm.people')],
    [{ Resource: 'biz.crm.peple' }, meaning('biz.crm.people')],
    [{ Resource: 'biz.cmr' }, meaning('biz.crm.*')],
    [{ Resource: 'biz.crm.*', Columns: 'crad' }, meaning('card')],
    [when('user.groups', 'Interns'), meaning('interns')],
    [when('user.role', 'super-admin'), meaning('super_admin')],
    [when('user.source', 'Local'), meaning('local')],
    [when('user.attr.team', 'Research'), meaning('research')],
    [{ Resource: 'volume:${user.attr.taem}/*' }, meaning('user.attr.team')],
  ])('a Deny with %j gets one warning', async (change, text) => {
    expect(await online(deny(change))).toEqual([expect.stringContaining(text)]);
  });

  it.each([
    { Resource: ['volume:empty/*', 'identity:Prod-*', 'role:viewer', 'biz.crm', 'lake.raw.events'] },
    { Resource: 'biz.crm.people', Columns: 'CARD' },
    when('user.attr.rack', 'rack-5'),
    when('user.attr.team', 'sales'),
  ])('a Deny with %j gets none', async (change) => {
    expect(await online(deny(change))).toEqual([]);
  });

  it('a document is saved with its warnings, and lint finds a Deny in another policy of the same holders', async () => {
    const { ok } = server.admin;
    const saved = await ok.post(`${IAM}/policies`, { name: 'slip', document: deny({ Resource: 'volume:Lab/*' }) });
    expect(saved.warnings).toEqual([{ path: 'Resource', message: expect.stringContaining(meaning('volume:lab/*')) }]);
    await attachStatements(server.admin, { groupName: 'interns' }, [allow({ Action: 'volume:Write' })], 'writers');
    await attachStatements(server.admin, { groupName: 'interns' }, [deny({ Action: 'volume:*' })], 'frozen');
    const linted = async () =>
      Object.fromEntries((await ok.get(`${IAM}/lint-policies`)).items.map((one) => [one.name, messagesIn(one)]));
    expect(await linted()).toMatchObject({
      AdministratorAccess: [],
      slip: [saved.warnings[0].message],
      writers: [expect.stringContaining('of the policy "frozen"')],
    });
    await ok.post(`${IAM}/attach-user-policy`, { username: 'prod-db', policyName: 'writers' });
    expect((await linted()).writers).toEqual([]);
  });

  it('a scoped caller learns nothing of what they may not list', async () => {
    const lead = await server.identity('lead');
    await attachStatements(server.admin, { username: 'lead' }, [
      allow({ Action: 'iam:ListPolicies' }),
      allow({ Action: 'storage:ListVolumes', Resource: 'volume:lab/*' }),
    ]);
    const asLead = (change) => online(deny(change), lead);
    expect(await asLead({ Resource: 'volume:lab/reslts' })).toEqual([
      expect.stringContaining(meaning('volume:lab/results')),
    ]);
    for (const Resource of ['volume:secret/merger', 'volume:secret/mergr', 'volume:secret/none']) {
      expect(await asLead({ Resource })).toEqual([`"${Resource}" matches no volume that you can see`]);
    }
    const hidden = [
      { Resource: ['identity:prd-*', 'biz.crm.peple', 'bz.crm.people'] },
      when('user.attr.team', 'Research'),
      when('user.groups', 'Interns'),
    ];
    for (const change of hidden) expect(await asLead(change)).toEqual([]);
    expect((await lead.ok.get(`${IAM}/lint-policies`)).items).toEqual([]);
  });
});
