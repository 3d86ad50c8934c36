import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseJson } from '../../../../src/api/json.js';
import { diffDocuments } from '../../../../src/features/authz/policies/diff.js';
import { compileForSaving, validateDocument } from '../../../../src/features/authz/policies/validate.js';
import { allow, deny, mask } from '../../../policy/documents/decide.js';

describe('the text of a document', () => {
  it.each([
    ['{"Statement": [], "Statement": []}', 'Statement: the key "Statement" is given twice'],
    ['{"Statement": [{"a": [1, 2]}, {"Effect": "Deny", "\\u0045ffect": "Allow"}]}', 'Statement[1].Effect: the key'],
    ['{"Condition": {"Bool": {"a": "}\\\\"}, "Bool" : {}}}', 'Condition.Bool: the key "Bool" is given twice'],
    ['{\n"a": 1,\n}', 'it is not valid JSON (line 2, column 7): a trailing comma before "}"; remove it'],
    ['hunter2', /^it is not valid JSON \(line 1, column 1\): text must be in double quotes[a-z, ]+$/],
    [JSON.stringify(JSON.stringify(allow())), 'must be a JSON object'],
  ])('is refused for %s', async (text, fault) => {
    await expect(compileForSaving(text)).rejects.toThrow(fault);
  });

  it('reads like the object, with a byte-order mark too', async () => {
    expect((await compileForSaving(`\uFEFF${JSON.stringify(allow())}\r\n`)).document).toEqual(allow());
  });

  it('reads like JSON.parse when no object repeats a key', () => {
    const texts = fc.json().filter((text) => !text.includes('__proto__'));
    fc.assert(
      fc.property(texts, (text) => {
        expect(parseJson(text)).toEqual(JSON.parse(text));
      }),
      { seed: 6, numRuns: 200, examples: [['{"a": {"a": "\\":"}, "b": [{"a": "a"}, {"a": "b"}]}']] },
    );
  });
});

describe('SQL in a document', () => {
  it.each([
    [allow({ rowFilter: 'a = = 1' }), 'rowFilter'],
    [allow({ Condition: 'pg_sleep(1) IS NULL' }), 'Condition'],
    [allow({ rowFilter: 'a IN (SELECT 1)' }), 'rowFilter'],
    [mask({ ssn: "current_setting('x')" }), 'MaskedColumns.ssn'],
  ])('is refused with its path: %j', async (statement, path) => {
    await expect(compileForSaving({ Statement: [allow(), statement] })).rejects.toMatchObject({
      path: `Statement[1].${path}`,
    });
  });
});

describe('validation', () => {
  it('gives the first fault of each statement', async () => {
    const Statement = [allow({ Conditon: {} }), allow(), allow({ rowFilter: 'a +' }), deny({ Action: 'iam:Nothing' })];
    const { valid, errors, warnings } = await validateDocument({ Statement });
    expect(valid).toBe(false);
    expect(errors.map(({ path }) => path)).toEqual(['Statement[0].Conditon', 'Statement[2].rowFilter']);
    expect(warnings).toEqual([{ path: 'Statement[3].Action', message: '"iam:Nothing" matches no action of certgate' }]);
  });

  it('refuses a document that is too long as a whole', async () => {
    const { errors } = await validateDocument({ Statement: Array(100).fill(allow({ Sid: 'x'.repeat(4000) })) });
    expect(errors).toEqual([{ path: '', message: expect.stringContaining('longer than') }]);
  });

  it.each([
    [{ Action: 'volume:Wirte' }, 'did you mean "volume:Write"?'],
    [{ Action: 'volumes:Read' }, 'did you mean "volume:Read"?'],
    [{ Action: 'SELCT' }, 'did you mean "SELECT"?'],
    [{ Action: ['s3:GetObject', 'storage:Remove*'] }, '"storage:Remove*" matches no action'],
    [{ Action: 'volume:*', Resource: 'prod/*' }, 'matches no volume'],
    [{ Action: 'volume:Read', Resource: 'volume:db' }, 'matches no volume'],
  ])('warns of a Deny that can match nothing: %j', async (change, text) => {
    expect((await compileForSaving(deny(change))).warnings).toEqual([
      { path: expect.any(String), message: expect.stringContaining(text) },
    ]);
  });

  it.each([
    { Action: ['*', 'IAM:get*', 'self:Query', 'data:Select', 'select', 'data:CreateTable', 's3:GetObject', 'DROP'] },
    { Action: 'volume:*', Resource: ['*', '*/db', 'volume:*', 'volume:prod/db', 'volume:${user.attr.path}'] },
  ])('does not warn of %j', async (change) => {
    expect((await compileForSaving(deny(change))).warnings).toEqual([]);
  });
});

describe('a diff', () => {
  it('ignores order and spelling, and pairs statements by Sid', () => {
    const [old, edited, gone, fresh] = [
      deny({ Sid: 'a' }),
      deny({ Sid: 'a', Action: 'x' }),
      deny({ Action: 'y' }),
      deny({ Action: 'z' }),
    ];
    const respelt = { effect: 'ALLOW', actions: ['*'], resources: ['*'] };
    expect(diffDocuments({ Statement: [allow(), old, gone] }, { statements: [fresh, edited, respelt] })).toEqual([
      { change: 'removed', before: gone },
      { change: 'added', after: fresh },
      { change: 'changed', sid: 'a', before: old, after: edited },
    ]);
  });
});
