import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check } from '../../src/api/checks.js';
import { parseJsonOrYaml, placeOf } from '../../src/api/json-or-yaml.js';
import { findJsonFault } from '../../src/api/json-syntax.js';
import { sourceInput } from '../../src/api/sources.js';
import { spelledFor } from '../../src/api/spelling.js';

describe('a file that is read', () => {
  test.each([
    '{"Effect": "Deny", "Action": ["a", "b"]}',
    '{\n\t"Effect": "Deny",\n\t"Action": ["a", "b",],\n}\n',
    "{'Effect': 'Deny', Action: [a, b]} # why",
    '---\n# why\nEffect: Deny\nAction:\n  - a\n  - "b"\n',
  ])('means the same as clean JSON: %j', (text) => {
    expect(parseJsonOrYaml(text)).toEqual({ Effect: 'Deny', Action: ['a', 'b'] });
  });

  test('keeps the spelling of keys, dates and numbers that YAML would change', () => {
    const text = 'Null: no\nVersion: 2012-10-17\nv: [000000000000, 1.10, 9007199254740993, 42, true]';
    const v = ['000000000000', '1.10', '9007199254740993', 42, true];
    expect(parseJsonOrYaml(text)).toEqual({ Null: 'no', Version: '2012-10-17', v });
    expect(parseJsonOrYaml('n: 1e3', { anyNumber: true })).toEqual({ n: 1000 });
  });

  test('may hold curly quotes inside a value', () => {
    expect(parseJsonOrYaml('a: the “best” one\nb: "“x”"')).toEqual({ a: 'the “best” one', b: '“x”' });
  });

  test('can be asked where a value stands', () => {
    expect(placeOf('cases:\n  - a: 1\n  - a: 2\n', ['cases', 1, 'a'])).toEqual({ line: 3, column: 8 });
  });
});

test.each([
  ['{\n  "a": “hunter2”\n}', 'line 2, column 8: not valid JSON: a curly quote'],
  ['{\n  “a”: "hunter2"\n}', 'line 2, column 3: not valid JSON: a curly quote'],
  ['{\n  "a": "hunter2”,\n  "b": 1\n}', 'line 2, column 16: not valid JSON: a curly quote'],
  ['{\n  "a": "hunter2"\n  "b": 1\n}', 'line 3, column 3: not valid JSON: a comma is missing'],
  ['{"a": [ // hunter2\n "b"]}', 'line 1, column 9: not valid JSON: a comment'],
  ['["a", hunter2"]', 'line 1, column 7: not valid JSON: text must be in double quotes'],
  ['{"a": , "b": "hunter2"}', 'line 1, column 7: not valid JSON: a comma with no value'],
  ['{"a": ["hunter2"}', 'line 1, column 17: not valid JSON: a comma or "]" belongs here'],
  ['{"a": "hunter2"', 'line 1, column 16: not valid JSON: the text ends before the closing "}"'],
  ['{"a": "C:\\data"}', 'line 1, column 10: not valid JSON: an unknown escape'],
  ['{\n\u00A0 "a": "hunter2"}', /line 2, column 1: .* a no-break/],
  ['{"a": 1,\n "a": "hunter2"}', 'line 2, column 2: a: the key "a" is given twice'],
  ['a: 1\nb: “hunter2”', 'line 2, column 4: not valid YAML: a curly quote'],
  ['a: 1\nResource: *', /^line 2, column \d+: not valid YAML: a value that begins with \*/],
  ['```json\n{"a": "hunter2"}\n```', "line 1, column 1: not valid YAML: a line of Markdown's"],
  ['// why\n{"a": "hunter2"}', 'line 1, column 1: not valid YAML: a comment must begin with #'],
  ['# why\n[ // hunter2\n "b"]', 'line 2, column 3: not valid YAML: a comment must begin with #'],
  ['a:\u00A0hunter2\nb: 1', 'line 1, column 3: not valid YAML: a no-break'],
  ['a: *hunter2', 'line 1, column 4: not valid YAML: a value that begins with *'],
  ['a: !hunter2', 'line 1, column 4: not valid YAML: a value that begins with !'],
  ['a:\n\tb: hunter2', 'line 2, column 1: not valid YAML: a tab'],
  ['a: 1\na: hunter2', 'line 2, column 1: not valid YAML: a key is given twice'],
  ['a: 1\n---\na: hunter2', 'line 2, column 1: not valid YAML: a second document'],
  ['a: &a [*a]', 'its aliases refer to themselves'],
  ['__proto__: {a: hunter2}', '"__proto__" is not allowed'],
])('refuses %j with its place and cause, and quotes no value', (text, message) => {
  expect(() => parseJsonOrYaml(text)).toThrow(message);
  expect(() => parseJsonOrYaml(text)).not.toThrow('hunter2');
});

test('a fault is found in exactly the texts that JSON.parse refuses', () => {
  const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...'{}[],:"\\ 0-.e\n'));
  const property = fc.property(fc.json({ maxDepth: 3 }), edit, (json, [where, removed, added]) => {
    const at = where % json.length;
    const text = json.slice(0, at) + added + json.slice(at + removed);
    const parsing = expect(() => JSON.parse(text));
    (findJsonFault(text) ? parsing : parsing.not).toThrow();
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

describe('spelling for a schema', () => {
  test('mends the case of a choice, and the quotes around a number or a boolean', () => {
    const written = { type: 'OIDC', clientId: 1234, timeoutSeconds: '30', autoApprove: 'True', nameClaim: '7' };
    const meant = { type: 'oidc', clientId: '1234', timeoutSeconds: 30, autoApprove: true, nameClaim: '7' };
    expect(spelledFor(sourceInput, written)).toEqual(meant);
    expect(spelledFor(check, { permission: 'Read' })).toEqual({ permission: 'read' });
  });

  test('guesses nothing else', () => {
    const written = { type: 'oidc', timeoutSeconds: '1,5', autoApprove: 'maybe', clientAuthentication: 'client' };
    expect(spelledFor(sourceInput, written)).toEqual(written);
  });
});
