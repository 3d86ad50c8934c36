import { expect, it } from 'vitest';
import { decideAction } from '../../../src/policy/decide/data-access.js';
import { delegableUnder } from '../../../src/policy/decide/effective-permissions.js';
import { withBudget } from '../../../src/policy/documents/budget.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import { LIMITS } from '../../../src/policy/documents/limits.js';
import { entitiesOf, NOW } from '../../features/authz/policies/worlds.js';
import { allow, deny, mask } from './decide.js';

const entities = entitiesOf({
  policies: { p: [allow(), deny({ Columns: ['card'] })] },
  users: { ana: { policyIds: ['p'], attributes: { note: 'n'.repeat(1000), region: 'EU' } } },
});
const ana = entities.identityNamed('ana');
const times = (count, make) => Array.from({ length: count }, (_, at) => (typeof make === 'function' ? make(at) : make));
const budgeted = (Statement, steps = undefined) => withBudget(compileDocument({ Statement }), steps);

function ask(sessionPolicy, { context = {}, ...check } = {}, identity = ana) {
  const request = {
    action: 'SELECT',
    resource: 'shop.public.orders',
    ...check,
    context: { ...context },
    sessionPolicy,
  };
  return decideAction(entities, identity, request, NOW);
}

const LONG = 'a'.repeat(4000);
const when = (operator, wanted) => allow({ Condition: { [operator]: { k: wanted } } });
const given = (count, value) => ({ context: { k: times(count, value) } });

it.each([
  ['a run of ? in a resource', allow({ Resource: `*${'?'.repeat(900)}x*` }), { resource: LONG }],
  ['a long literal', allow({ Resource: `*${'a'.repeat(999)}b${'a'.repeat(999)}*` }), { resource: LONG }],
  ['many patterns', allow({ Resource: times(500, '*ab*') }), { resource: LONG }],
  ['actions', allow({ Action: times(400, '*???x*') }), (at) => ({ action: `${'a'.repeat(250)}${at}` })],
  ['StringLike', when('StringLike', times(500, '*?x*')), given(2, 'a'.repeat(200))],
  ['StringEquals', when('StringEquals', times(900, 'x')), given(256, 'y')],
  ['folded case', when('StringEqualsIgnoreCase', times(900, 'x')), given(1, 'İ'.repeat(1000))],
  ['numbers', when('NumericEquals', times(400, '1e999')), given(50, '1e-999')],
  ['dates', when('DateEquals', times(900, '1')), given(20, '2030-06-15T12:00:00Z')],
  ['addresses', when('IpAddress', times(600, '::1')), given(20, '1:2:3:4:5:6:7:8')],
  ['base64', when('BinaryEquals', times(900, '')), given(1, 'a'.repeat(400))],
  ['ARNs', when('ArnLike', times(900, '*')), given(1, ':'.repeat(4000))],
  ['variables', when('StringEqualsIgnoreCase', '${k}'.repeat(900)), given(1, LONG)],
  ['a wide context', when('StringEquals', '${k}'.repeat(900)), { context: { ...times(100, 1), k: '' } }],
  ['a long filter', allow({ rowFilter: `${'a+'.repeat(1900)}1 > 0` }), {}],
  ['variables in a filter', allow({ rowFilter: `a = '${'${user.attr.note}'.repeat(200)}'` }), {}],
  ['masks', [allow(), mask(Object.fromEntries(times(300, (at) => [`c${at}`, '1'])))], {}],
])('a full batch runs out of work on %s', (_, statements, check) => {
  const policy = budgeted(statements);
  const reasons = times(1000, (at) => ask(policy, typeof check === 'function' ? check(at) : check).reason);
  expect(reasons[0]).not.toBe('EVALUATION_ERROR');
  expect(reasons.at(-1)).toBe('EVALUATION_ERROR');
});

it.each([
  ['s3:GetObject', (at) => `arn:aws:s3:::photos/ana/2030/06/15/holiday/original/IMG_${at}.jpg`],
  ['SELECT', (at) => `shop.public.orders_${at}`],
])('an ordinary policy decides a full batch of %s in a quarter of the budget', (action, resourceAt) => {
  const office = { IpAddress: { 'aws:SourceIp': ['10.0.0.0/8', '192.168.0.0/16'] } };
  const policy = budgeted(
    [
      allow({ Action: ['s3:Get*', 's3:List*'], Resource: 'arn:aws:s3:::photos/${user.name}/*', Condition: office }),
      deny({ Action: 's3:*', Resource: [...times(10, (at) => `arn:aws:s3:::vault-${at}/*`), 'arn:*/private/*'] }),
      allow({ Action: 'SELECT', Resource: 'shop.public.*', rowFilter: 'region = ${user.attr.region}' }),
      mask({ phone: "'***' || right(phone, 2)" }, { Resource: 'shop.*' }),
    ],
    LIMITS.sessionPolicySteps / 4,
  );
  const context = { 'aws:SourceIp': '10.1.2.3' };
  const reasons = times(1000, (at) => ask(policy, { action, resource: resourceAt(at), context }).reason);
  expect(new Set(reasons)).toEqual(new Set(['GRANTED']));
});

it("never drops the identity's restriction on a table that it leaves out, wherever the budget ends", () => {
  const statements = [allow({ Resource: '*view*' }), when('StringEquals', 'x')];
  const outcomes = times(500, (steps) => ask(budgeted(statements, steps))).map(
    ({ decision, restriction }) => `${decision} ${restriction.deniedColumns}`,
  );
  expect(new Set(outcomes)).toEqual(new Set(['DENY undefined', 'ABSTAIN card']));
});

it('answers anew when the identity has changed during the request', () => {
  const sessionPolicy = budgeted(allow({ Condition: { StringEquals: { 'user.attr.region': 'EU' } } }));
  const request = { action: 'SELECT', resource: 'shop.public.orders', context: {}, sessionPolicy };
  const decisions = [ana, { ...ana, attributes: {} }].map((who) => decideAction(entities, who, request, NOW).decision);
  expect(decisions).toEqual(['ALLOW', 'ABSTAIN']);
});

it('still tells the delegation rules what it allows when the budget is spent', () => {
  const statements = [allow({ Action: 'iam:*Policy' })];
  expect(delegableUnder(budgeted(statements, 0))).toBe(delegableUnder(compileDocument({ Statement: statements })));
});
