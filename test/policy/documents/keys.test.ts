import { expect, it } from 'vitest';
import { allow, faultIn, holds, NOW } from './decide.js';

const profile = { groups: ['ops'], attributes: { Team: 'red' } };

it.each([
  ...['aws:username', 'user.id', 'user.userId', 'user.name', 'certgate:username', 'certgate:name'].map((k) => [
    k,
    'ana',
  ]),
  ...['aws:userid', 'certgate:userid'].map((key) => [key, 'id-1']),
  ...Object.entries({ kind: 'user', source: 'local', role: 'member', groups: 'ops' }).flatMap(([name, value]) => [
    [`user.${name}`, value],
    [`certgate:${name}`, value],
  ]),
  ...['aws:PrincipalTag/team', 'user.attr.TEAM', 'certgate:PrincipalTag/Team', 'certgate:attr/team'].map((k) => [
    k,
    'red',
  ]),
  ['aws:PrincipalAccount', '000000000000'],
  ['aws:PrincipalArn', 'arn:aws:iam::000000000000:user/ana'],
  ['aws:PrincipalType', 'User'],
  ['aws:PrincipalIsAWSService', 'false'],
  ...['aws:CurrentTime', 'certgate:CurrentTime'].map((key) => [key, new Date(NOW).toISOString()]),
  ...['aws:EpochTime', 'certgate:EpochTime'].map((key) => [key, String(NOW / 1000)]),
])('knows %s, whatever the context says', (key, value) => {
  for (const spelling of [key, key.toLowerCase(), key.toUpperCase()]) {
    const request = { ...profile, context: { [spelling]: 'forged', echo: 'forged' } };
    expect(holds({ StringEquals: { [key]: value } }, request)).toBe(true);
    expect(holds({ StringEquals: { [key]: 'forged' } }, request)).toBe(false);
    if (!key.endsWith('groups')) expect(holds({ StringEquals: { echo: `\${${key}}` } }, request)).toBe(false);
  }
});

it.each([
  'user.attr.level',
  'aws:PrincipalTag/level',
  'user.groups',
  'aws:PrincipalOrgID',
  'aws:PrincipalOrgPaths',
  'aws:PrincipalServiceName',
])('does not take a missing %s from context', (key) => {
  expect(holds({ Null: { [key]: true } }, { context: { [key]: 'forged' } })).toBe(true);
});

it.each(['user.level', 'user.attr.', 'certgate:level', 'aws:PrincipalLevel'])(
  'refuses %s, lest a caller supply it',
  (key) => {
    expect(faultIn([allow({ Condition: { Null: { [key]: true } } })])).toContain('is not a key that certgate knows');
  },
);

it('reads other keys from the context, without regard to case', () => {
  expect(holds({ StringEquals: { 's3:prefix': 'a' } }, { context: { 'S3:Prefix': 'a' } })).toBe(true);
});

it.each(['constructor', '__proto__', 'user.attr.toString'])('finds no %s where none was given', (key) => {
  expect(holds({ Null: { [key]: true } })).toBe(true);
});

it.each([
  ['two spellings', { k: 'a', K: 'b' }],
  ['null', { k: null }],
  ['an object', { k: {} }],
  ['too many values', { k: Array(257).fill('a') }],
  ['too long a value', { k: 'a'.repeat(4097) }],
])('fails on a context key with %s', (_, context) => {
  expect(holds({ StringLike: { k: '*' } }, { context })).toBe('error');
});
