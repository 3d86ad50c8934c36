import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseJson } from '../../../src/api/json.js';
import { compileDocument } from '../../../src/policy/documents/compile.js';
import { allow, decide, deny, faultIn, mask, seen } from './decide.js';

describe('the shapes of a document', () => {
  const upper = { Effect: 'Allow', Action: 'SELECT', Resource: 'shop.public.orders' };
  const lower = { effect: 'ALLOW', actions: ['select'], resources: ['data:table:shop.public.orders'] };

  it.each([
    [
      'a dated list',
      { Version: '2024-01-01', Id: 'a', Statement: [{ ...upper, Sid: 'read-orders', Action: ['SELECT'] }] },
    ],
    ['a single statement', { Version: '2012-10-17', Statement: upper }],
    ['the lower-case spelling', { statements: [lower] }],
    ['a bare statement', upper],
    ['a bare statement in lower case', lower],
    ['NotAction', [{ Effect: 'Allow', NotAction: ['insert', 'iam:*'], Resource: upper.Resource }]],
    ['notResources', { effect: 'allow', actions: 'data:Select', notResources: ['*.refunds'] }],
    ['an empty Condition', [{ ...upper, Condition: {} }]],
  ])('reads %s', (_, document) => {
    expect(decide(document)).toBe('allow');
    expect(decide(document, { action: 'INSERT' })).toBe('none');
    expect(decide(document, { resource: 'shop.public.refunds' })).toBe('none');
  });

  it('reads a schema-wide Allow beside a Deny of columns', () => {
    const statements = [
      { effect: 'ALLOW', actions: ['SELECT', 'UPDATE'], resources: ['depot_db.fleet.*'] },
      { effect: 'DENY', actions: ['SELECT'], resources: ['depot_db.*.drivers'], columns: ['licence', 'born'] },
    ];
    expect(seen({ statements }, { resource: 'depot_db.fleet.vans' })).toEqual({});
    expect(seen({ statements }, { resource: 'depot_db.fleet.drivers' })).toEqual({
      deniedColumns: ['born', 'licence'],
    });
    expect(seen({ statements }, { resource: 'depot_db.staff.drivers' })).toBe('none');
  });

  it('reads a bare statement with a row filter', () => {
    const document = {
      effect: 'ALLOW',
      actions: ['SELECT'],
      resources: ['shop.public.orders'],
      rowFilter: "till = 'N4'",
    };
    expect(seen(document)).toEqual({ rowFilter: "till = 'N4'" });
  });

  it('reads each example in the manual', () => {
    const manual = readFileSync(new URL('../../../docs/reference/policy-documents.md', import.meta.url), 'utf8');
    const examples = [...manual.matchAll(/```json\n(.*?)```/gs)].map(([, text]) => parseJson(text));
    expect(new Set(examples.map(faultIn))).toEqual(new Set(['accepted']));
  });

  it('lets a Deny win wherever it stands', () => {
    expect([decide([allow(), deny()]), decide([deny(), allow()])]).toEqual(['deny', 'deny']);
    expect(decide([allow(), deny({ Action: undefined, NotAction: 'SELECT' })].map(clean))).toBe('allow');
  });
});

function clean(statement) {
  return JSON.parse(JSON.stringify(statement));
}

describe('an invalid document', () => {
  it.each([
    ...[null, 'text', 7].map((value) => [value, 'a policy document must be a JSON object']),
    [{}, 'Statement: is required'],
    [[], 'Statement: must not be an empty list'],
    [{ Statment: [allow()] }, 'Statment: unknown key'],
    [{ Statement: allow(), statements: allow() }, 'statements: "statements" duplicates "Statement"'],
    [{ Statement: allow(), Effect: 'Deny' }, 'Effect: unknown key'],
    [{ Version: '1', Statement: allow() }, 'Version: must be a date'],
    [{ Id: 1, Statement: allow() }, 'Id: must be a string'],
    [{ effect: 'deny', resources: '*' }, 'Action: Action or NotAction is required'],
    [{ statements: [allow(), { effect: 'permit' }] }, 'statements[1].effect: must be Allow, Deny or Mask'],
    [[[allow()]], 'Statement[0]: must be an object'],
    [Array(2001).fill(allow()), 'Statement: has more than 2000'],
    [Array(70).fill(allow({ Sid: 'x'.repeat(4000) })), 'the document is longer than'],
  ])('is refused at its top (%#)', (document, fault) => {
    expect(faultIn(document).slice(0, fault.length)).toBe(fault);
  });

  it.each([
    [{ Conditon: {} }, 'Conditon: unknown key "Conditon"'],
    [{ Principal: '*' }, 'Principal: unknown key'],
    [JSON.parse('{"__proto__": {}}'), '__proto__: unknown key'],
    [{ effect: 'Deny' }, 'effect: "effect" duplicates "Effect"'],
    [{ Condition: {}, conditions: {} }, 'conditions: "conditions" duplicates "Condition"'],
    [{ Effect: undefined }, 'Effect: is required'],
    [{ Resource: undefined }, 'Resource: Resource or NotResource is required'],
    [{ NotAction: 'a' }, 'NotAction: cannot be used together with Action'],
    [{ NotResource: 'a' }, 'NotResource: cannot be used together with Resource'],
    [{ Action: [] }, 'Action: must not be an empty list'],
    [{ Action: ['a', 1] }, 'Action[1]: must be a string'],
    [{ Action: 'SELECT, INSERT' }, 'Action: "SELECT, INSERT" is not an action'],
    [{ Action: 'iam:${user.id}' }, 'Action: "iam:${user.id}" is not an action'],
    [{ Resource: '' }, 'Resource: must not be empty'],
    [{ Resource: ['a', 'volume:a/b '] }, 'Resource[1]: has a space at one end'],
    [{ Resource: 'volume:a\u200b/b' }, 'Resource: has a space at one end, or an invisible'],
    [{ Resource: 'a'.repeat(4097) }, 'Resource: is longer than 4096'],
    [{ Sid: 'a\0' }, 'Sid: holds a NUL'],
    [{ Sid: '\ud800' }, 'Sid: holds a NUL character or broken Unicode'],
    [{ Condition: null }, 'Condition: must be an object'],
    [{ Condition: [] }, 'Condition: must be an object'],
    [{ '\u001b[2J': 1 }, '\\u{1b}[2J: unknown key "\\u{1b}[2J"'],
  ])('is refused for the statement %j', (change, fault) => {
    expect(faultIn([allow(), clean(allow(change))])).toContain(`Statement[1].${fault}`);
  });

  it('is never met with another kind of error, whatever JSON stands in a field', () => {
    const key = fc.constantFrom(
      'Sid',
      'Effect',
      'Action',
      'Resource',
      'Condition',
      'Columns',
      'rowFilter',
      'MaskedColumns',
    );
    const base = fc.constantFrom(allow(), deny(), mask({ a: '1' }));
    const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.record({ StringLike: fc.jsonValue({ maxDepth: 2 }) }));
    fc.assert(
      fc.property(base, key, value, (statement, name, junk) => {
        expect(faultIn([{ ...statement, [name]: junk }])).toMatch(/^(accepted$|Statement\[0\]\.)/);
      }),
      { seed: 5, numRuns: 500 },
    );
  });
});

describe('what a statement tells the delegation rules', () => {
  const compiled = (statement) => compileDocument(clean(statement))[0];
  const when = (key, value = 'x') => ({ Condition: { StringEquals: { [key]: value } } });

  it.each([
    [{}, true, false, false],
    [{ Resource: ['volume:a/b', '*'] }, true, false, false],
    [{ Resource: 'identity:*' }, false, false, false],
    [{ Resource: undefined, NotResource: '*' }, false, false, false],
    [{ Resource: 'volume:${user.attr.team}/*' }, false, false, true],
    [{ rowFilter: 'a = ${user.role}' }, false, false, true],
    [when('aws:username'), false, true, false],
    [when('user.groups'), false, true, true],
    [when('aws:SourceVpc', '${aws:PrincipalTag/vpc}'), false, true, true],
  ])('%j: unlimited %s, conditional %s, reads the identity %s', (change, unlimited, conditional, readsIdentity) => {
    expect(compiled(allow(change))).toMatchObject({ unlimited, conditional, readsIdentity });
  });

  it('has the same key in either spelling and any order', () => {
    expect(compiled({ sid: 'a', effect: 'allow', actions: ['data:select', 'B'], resources: ['y', 'x'] }).key).toBe(
      compiled(allow({ Action: ['b', 'SELECT'], Resource: ['x', 'y'] })).key,
    );
  });

  it('has another key for each change of meaning', () => {
    const statements = [
      ...[{}, { Action: 'a' }, { Resource: 'a' }, { Columns: 'a' }, { Columns: 'b' }].flatMap((s) => [
        allow(s),
        deny(s),
      ]),
      ...[when('a'), when('b'), when('a', 'y'), { Condition: { StringEqualsIfExists: { a: 'x' } } }].map(allow),
      ...[
        { Action: undefined, NotAction: '*' },
        { Resource: undefined, NotResource: '*' },
      ].map(allow),
      ...[{ rowFilter: 'a' }, { rowFilter: 'b' }].map(allow),
      ...[mask({ a: '1' }), mask({ a: '2' }), mask({ a: '1' }, { Sid: 'first' })],
    ];
    expect(new Set(statements.map((statement) => compiled(statement).key)).size).toBe(statements.length);
  });
});
