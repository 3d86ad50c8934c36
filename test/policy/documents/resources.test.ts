import { describe, expect, it } from 'vitest';
import { allow, decide, deny, faultIn, seen } from './decide.js';

const covered = (change, request) => [
  decide([allow(change)], request) === 'allow',
  decide([deny(change)], request) === 'deny',
];
const outside = (Effect, NotResource) => ({ Effect, Action: '*', NotResource });

describe('actions', () => {
  it.each([
    ['volume:Read', 'VOLUME:read', true],
    ['volume:Read', 'volume:ReadAll', false],
    ['iam:List*', 'iam:ListGroups', true],
    ['iam:?etGroup', 'iam:GetGroup', true],
    ['SELECT', 'data:Select', true],
    ['data:Delete', 'delete', true],
    ['data:*', 'UPDATE', true],
    ['INS*', 'data:Insert', true],
    ['DELETE', 'volume:Delete', false],
  ])('%s matches %s: %s', (Action, action, matches) => {
    expect(covered({ Action }, { action })).toEqual([matches, matches]);
    expect(decide({ Effect: 'Deny', NotAction: Action, Resource: '*' }, { action })).toBe(matches ? 'none' : 'deny');
  });
});

describe('resources', () => {
  it.each([
    ['volume:prod/*', 'volume:prod/db', true],
    ['volume:prod/*', 'volume:Prod/db', false],
    ['volume:prod/db?', 'volume:prod/db', false],
    ['arn:aws:s3:::logs/*', 'arn:aws:s3:::logs/a/b.gz', true],
    ['a.b.c', 'data:table:a.b.c', true],
    ['data:table:a.*', 'a.b.c', true],
    ['data:*', 'a.b.c', true],
    ['a.b.c:d', 'data:table:a.b.c:d', true],
    ['a.b.c', 'identity:a.b.c', false],
    ['*/db', 'volume:prod/db', true],
    ['identity:*', '*', false],
    ['*', '*', true],
    ['file:a${*}${?}${$}', 'file:a*?$', true],
    ['file:a${*}', 'file:ab', false],
  ])('%s matches %s: %s', (Resource, resource, matches) => {
    expect(covered({ Resource }, { resource })).toEqual([matches, matches]);
    expect(decide(outside('Allow', Resource), { resource })).toBe(matches ? 'none' : 'allow');
    expect(decide(outside('Deny', Resource), { resource })).toBe(matches ? 'none' : 'deny');
  });

  it.each([
    ['*.log', 'volume:prod/app.log'],
    ['data*', 'shop.public.orders'],
  ])('reads %s, which may or may not mean %s, so as to give less access', (Resource, resource) => {
    expect(covered({ Resource }, { resource })).toEqual([false, true]);
    expect(decide(outside('Allow', Resource), { resource })).toBe('none');
    expect(decide(outside('Deny', Resource), { resource })).toBe('deny');
  });

  it('fails on a resource that is too long to match', () => {
    expect(decide([allow(), deny({ Resource: 'file:a*' })], { resource: `file:${'b'.repeat(4096)}` })).toBe('error');
  });
});

describe('variables in resources', () => {
  const Resource = 'volume:${user.attr.team}/*';
  const resource = 'volume:red/db';

  it('are filled in for each identity', () => {
    const home = [allow({ Resource: 'volume:home/${aws:username}' })];
    expect(['ana', 'ben'].map((name) => decide(home, { name, resource: 'volume:home/ana' }))).toEqual([
      'allow',
      'none',
    ]);
    expect(covered({ Resource }, { resource, attributes: { team: 'red' } })).toEqual([true, true]);
  });

  it.each(['*', 'r?d', '${user.attr.other}'])('take the value %s as plain text', (team) => {
    expect(covered({ Resource }, { resource, attributes: { team, other: 'red' } })).toEqual([false, false]);
  });

  it('cannot choose the type of resource that an Allow reaches', () => {
    expect(decide([allow({ Resource: '${user.attr.a}*' })], { resource, attributes: { a: 'volume:' } })).toBe('none');
  });

  it('fall back on a default only when they have no value', () => {
    const document = [allow({ Resource: "volume:${user.attr.team, 'red'}/*" })];
    expect(decide(document, { resource })).toBe('allow');
    expect(decide(document, { resource, attributes: { team: 'blue' } })).toBe('none');
  });

  it('grant nothing when missing', () => {
    for (const name of [resource, 'volume:/db', 'volume:${user.attr.team}/db']) {
      expect(decide([allow({ Resource })], { resource: name })).toBe('none');
      expect(decide(outside('Allow', Resource), { resource: name })).toBe('none');
    }
    expect(decide([allow({ Resource: [Resource, resource] })], { resource })).toBe('allow');
  });

  it('refuse, when missing from a Deny, just what some value would have covered', () => {
    expect(decide([allow(), deny({ Resource })], { resource })).toBe('error');
    expect(decide([allow(), deny({ Resource })], { resource: 'identity:ana' })).toBe('allow');
    expect(decide([allow(), outside('Deny', Resource)], { resource })).toBe('error');
  });

  it('cannot drop a row filter by being missing', () => {
    expect(decide([allow(), allow({ Resource: 'shop.${user.attr.schema}.*', rowFilter: 'open' })])).toBe('error');
  });

  it('fail on a context key with several values', () => {
    expect(decide([allow({ Resource: 'volume:${k}/*' })], { resource, context: { k: ['red', 'b'] } })).toBe('error');
  });

  it.each([
    ['a${user.id', 'malformed variable'],
    ['${}', 'malformed variable'],
    ['${a${b}}', 'malformed variable'],
    ['${a, b}', 'malformed variable'],
    ['${user.groups}', 'user.groups has several values'],
    ['${user.nmae}', '"user.nmae" is not a key'],
  ])('are refused as %s', (pattern, fault) => {
    expect(faultIn([allow({ Resource: pattern })])).toContain(`Statement[0].Resource: ${fault}`);
  });
});

it.each(['biz', 'biz.crm', 'data:table:biz.crm', '*.crm', 'biz.${user.attr.schema}'])(
  'what takes access away on %s covers the tables under it',
  (Resource) => {
    const asked = { resource: 'biz.crm.people', attributes: { schema: 'crm' } };
    expect(decide([allow(), deny({ Resource })], asked)).toBe('deny');
    expect(decide([{ Effect: 'Allow', Action: '*', NotResource: Resource }], asked)).toBe('none');
    expect(seen([allow(), deny({ Resource, Columns: 'card' })], asked)).toEqual({ deniedColumns: ['card'] });
    expect(decide([allow(), deny({ Resource })], { ...asked, resource: 'bizarre.crm2.people' })).toBe('allow');
    expect(decide([allow(), deny({ Resource })], { ...asked, resource: 'volume:biz.crm.x/y' })).toBe('allow');
  },
);

it('what gives access on a schema covers no table under it', () => {
  const asked = { resource: 'biz.crm.people' };
  const except = { Action: '*', NotResource: 'biz.crm' };
  expect(decide([allow({ Resource: 'biz.crm' })], asked)).toBe('none');
  expect(decide([allow(), { Effect: 'Deny', ...except }], asked)).toBe('deny');
  expect(seen([allow(), { Effect: 'Allow', ...except, rowFilter: 'a' }], asked)).toEqual({ rowFilter: 'a' });
});
