import { beforeAll, expect, test } from 'vitest';
import { z } from 'zod';
import { endpoints } from '../../../src/api/endpoints.js';
import { operationsIn } from '../../routes/rows.js';
import { sharedServer } from '../../support/shared-server.js';

const server = sharedServer();
let document;
let operations;

beforeAll(async () => {
  document = await server.anonymous.ok.get('/openapi.json');
  operations = operationsIn(document);
});

function* valuesUnder(key, value) {
  if (typeof value !== 'object' || value === null) return;
  if (key in value) yield value[key];
  for (const inner of Object.values(value)) yield* valuesUnder(key, inner);
}

test("each of the client's methods is one operation", () => {
  const ids = operations.flatMap(({ operationId }) => operationId ?? []);
  expect(ids.filter((id, index) => ids.indexOf(id) !== index)).toEqual([]);
  expect(Object.keys(endpoints).filter((id) => !ids.includes(id))).toEqual([]);
});

test('each operation has a summary, a success, and the parameters of its path', () => {
  for (const { path, summary, parameters, responses } of operations) {
    expect(summary, path).toMatch(/\w/);
    expect(Object.keys(responses), path).toContainEqual(expect.stringMatching(/^[23]\d\d$/));
    const declared = parameters.filter((parameter) => parameter.in === 'path').map(({ name }) => `{${name}}`);
    expect(declared, path).toEqual(path.match(/\{\w+\}/g) ?? []);
  }
});

test('a path holds only methods that OpenAPI knows, and extensions', () => {
  for (const key of new Set(Object.values(document.paths).flatMap(Object.keys))) {
    expect(key).toMatch(/^(get|put|post|delete|options|head|patch|trace|x-\w+)$/);
  }
});

test('no two paths differ only in the names of their parameters', () => {
  const shapes = Object.keys(document.paths).map((path) => path.replace(/\{\w+\}/g, '{}'));
  expect(shapes.filter((shape, index) => shapes.indexOf(shape) !== index)).toEqual([]);
});

test('every reference leads somewhere', () => {
  const references = new Set(valuesUnder('$ref', document));
  expect(references.size).toBeGreaterThan(0);
  for (const reference of references) expect(document).toHaveProperty(reference.split('/').slice(1));
});

test("a body's schema takes what the server takes, and refuses what it refuses", async () => {
  const { schema } = document.paths['/v1/volume-groups'].post.requestBody.content['application/json'];
  for (const body of [{ name: 'a' }, { name: 'b', labels: { k: 'v' } }, {}, { name: '/' }, { name: 'c', more: 1 }]) {
    const { status } = await server.admin.post('/v1/volume-groups', body);
    expect(z.fromJSONSchema(schema).safeParse(body).success, JSON.stringify(body)).toBe(status === 201);
  }
});
