import { z } from 'zod';
import type { Endpoint } from '../../api/endpoint.js';
import { problem } from '../../api/fields.js';
import { type Route, WEBDAV_METHODS } from './route.js';

function schemaOf(schema: z.ZodType, io: 'input' | 'output') {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io, unrepresentable: 'any' });
  return rest;
}

function parameters(path: string, endpoint: Endpoint | undefined): object[] {
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => {
    return { name, in: 'path', required: true, schema: { type: 'string' } };
  });
  const { properties = {}, required = [] } = endpoint?.query ? schemaOf(endpoint.query, 'input') : {};
  const inQuery = Object.entries(properties).map(([name, schema]) => {
    return { name, in: 'query', required: required.includes(name), schema };
  });
  return [...inPath, ...inQuery];
}

function requestBody({ body, takesCsrFile }: Endpoint): object | undefined {
  if (!body) return undefined;
  const content = { 'application/json': { schema: schemaOf(body, 'input') } };
  return {
    required: !body.safeParse({}).success,
    content: takesCsrFile ? { ...content, 'application/pkcs10': {} } : content,
  };
}

function operation(path: string, { summary, action, endpoint }: Route, operationId: string | undefined): object {
  const content = endpoint?.reply && { 'application/json': { schema: schemaOf(endpoint.reply, 'output') } };
  return {
    operationId,
    summary,
    'x-action': action,
    security: action === 'anonymous' ? [] : undefined,
    parameters: parameters(path, endpoint),
    requestBody: endpoint && requestBody(endpoint),
    responses: {
      [endpoint?.status ?? 200]: { description: 'Success', content },
      ...(endpoint?.otherStatus && { [endpoint.otherStatus]: { description: 'Success', content } }),
      default: { $ref: '#/components/responses/Problem' },
    },
  };
}

/** An OpenAPI 3.1 document, from the same schemas that parse the requests. */
export function openApi(routes: readonly Route[], names: Record<string, Endpoint>, version: string): object {
  const ids = new Map(Object.entries(names).map(([id, endpoint]) => [endpoint, id]));
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes.filter(({ unlisted }) => !unlisted)) {
    const path = route.path.replace(/\*$/, '{rest}');
    const id = route.endpoint?.path === route.path ? ids.get(route.endpoint) : undefined;
    // OpenAPI 3.1 has no field for these methods, so they are listed as extensions.
    const extension = WEBDAV_METHODS.some((method) => method === route.method) ? 'x-' : '';
    paths[path] = { ...paths[path], [extension + route.method.toLowerCase()]: operation(path, route, id) };
  }
  const content = { 'application/problem+json': { schema: schemaOf(problem, 'output') } };
  return {
    openapi: '3.1.0',
    info: { title: 'certgate', version },
    security: [{ certificate: [] }, { token: [] }],
    paths,
    components: {
      responses: { Problem: { description: 'A refusal (RFC 9457)', content } },
      securitySchemes: { certificate: { type: 'mutualTLS' }, token: { type: 'http', scheme: 'bearer' } },
    },
  };
}
