import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { newKey, startServer } from '../support/server.js';
import { addressOf, operationsIn, ROWS } from './rows.js';

// Routes without a row get requests that are made from their own schemas, and that mostly name things which exist.

const TRIES = 40;
const DOCUMENT = { Statement: [{ Effect: 'Allow', Action: 'volume:Read', Resource: '*' }] };
/** None is an address, so nothing here makes the server call out. */
const ODD = [
  ...[null, true, 0, -1, 1.5, 2 ** 53 - 1, 1e308, [], [null], {}, { constructor: 'x', toString: 'y' }],
  ...[
    '',
    ' ',
    'constructor',
    '__proto__',
    '\u202e\n',
    '\u{1f600}',
    '\u00e9'.repeat(1000),
    "'; drop table x; --",
    '%',
    '\\',
  ],
  ...[
    '0000-01-01T00:00:00Z',
    '9999-12-31T23:59:59-23:59',
    '2030-02-30T00:00:00Z',
    '00000000-0000-0000-0000-000000000000',
  ],
];
/** They would lock the caller out, or are slow by design. */
const LEFT_OUT = /authorities\/(rotate|\{)|\/backup$/;

let server;
const texts = { type: 'user', action: 'SELECT', resource: 'a.b.c', version: '1', password: 'a long enough password' };

beforeAll(async () => {
  server = await startServer();
  texts.csr = (await newKey('thing')).csr;
});
afterAll(() => server?.stop());

/** One of each kind is called "thing". Some requests delete them. */
async function makeThings({ admin }) {
  await admin.post('/admin/api/iam/users', { username: 'thing', password: texts.password, reuseName: true });
  texts.accessKeyId =
    (await admin.post('/admin/api/iam/access-keys', { username: 'thing' })).body.accessKeyId ?? texts.accessKeyId;
  await admin.post('/admin/api/iam/policies', { name: 'thing', document: DOCUMENT });
  for (const kind of ['groups', 'volume-groups']) await admin.post(`/v1/${kind}`, { name: 'thing' });
  await admin.post('/v1/volumes', { name: 'thing', volumeGroup: 'thing' });
}

function textFor(name, { format }) {
  if (format === 'date-time') return '2040-01-01T00:00:00Z';
  return texts[name] ?? 'thing';
}

function fitting(schema, name) {
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return fc.oneof(...choices.map((choice) => mostlyFitting(choice, name)));
  if (schema.enum || 'const' in schema) return fc.constantFrom(...(schema.enum ?? [schema.const]));
  if (schema.properties) {
    const fields = Object.entries(schema.properties).map(([key, field]) => [key, mostlyFitting(field, key)]);
    return fc.record(Object.fromEntries(fields), { requiredKeys: schema.required ?? [] });
  }
  if (schema.type === 'array') return fc.array(mostlyFitting(schema.items ?? {}, name), { maxLength: 2 });
  if (schema.type === 'string') return fc.constant(textFor(name, schema));
  if (schema.type === 'boolean') return fc.boolean();
  if (['integer', 'number'].includes(schema.type))
    return fc.constantFrom(schema.minimum ?? 1, 900, schema.maximum ?? 1);
  return fc.constant(/document|policy/i.test(name) ? DOCUMENT : {});
}

const mostlyFitting = (schema, name) =>
  fc.oneof({ weight: 6, arbitrary: fitting(schema, name) }, fc.constantFrom(...ODD));

function requestsFor({ parameters = [], requestBody }) {
  const placed = (place) => {
    const own = parameters.filter((parameter) => parameter.in === place);
    const properties = Object.fromEntries(own.map(({ name, schema }) => [name, schema]));
    const required = own.filter(({ required }) => required).map(({ name }) => name);
    const asText = ([key, value]) => [key, typeof value === 'string' ? value : JSON.stringify(value)];
    return fitting({ properties, required }).map((values) => Object.fromEntries(Object.entries(values).map(asText)));
  };
  const schema = requestBody?.content['application/json']?.schema;
  const body = schema ? fitting(schema, '').map((value) => JSON.stringify(value)) : fc.constant(undefined);
  return fc.record({ params: placed('path'), query: placed('query'), body });
}

test('no route fails on a request of its own shape with odd values in it', { timeout: 180_000 }, async () => {
  const withRow = new Set(ROWS.map(({ route }) => route));
  const operations = operationsIn(await server.anonymous.ok.get('/openapi.json')).filter(
    ({ method, path, parameters = [], requestBody }) =>
      !withRow.has(`${method} ${path}`) && !LEFT_OUT.test(path) && (requestBody || parameters.length > 0),
  );
  const [failures, succeeded] = [[], new Set()];
  for (const operation of operations) {
    const { method, path } = operation;
    await makeThings(server);
    for (const request of fc.sample(requestsFor(operation), { seed: 9, numRuns: TRIES })) {
      const address = addressOf(path, request);
      const { status } = await server.admin.send(method, address, request.body);
      if (status >= 500) failures.push(`${method} ${address.slice(0, 200)} ${request.body?.slice(0, 400)}`);
      if (status < 300) succeeded.add(operation);
    }
  }
  expect(failures).toEqual([]);
  // Otherwise the requests would only ever have met the parser.
  expect(succeeded.size).toBeGreaterThan(operations.length / 3);
});
