import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time } from './fields.js';

/** A dot or a colon in it would let one table's resource pass for another's. */
export const catalogName = z
  .string()
  .regex(/^\w[\w-]{0,62}$/, 'must be 1 to 63 of A-Z a-z 0-9 _ - and not begin with a hyphen');

const catalog = z.object({ name: z.string(), createdAt: time, updatedAt: time });

const queryResult = z.object({
  columns: z.array(z.string()),
  rows: z.array(z.array(z.union([z.string(), z.number(), z.boolean(), z.null()]))),
  truncated: z.boolean().describe('The row limit was hit, and further rows are left out'),
});

const query = z.strictObject({
  sql: z.string().min(1).max(100_000),
  catalog: reference.optional().describe('Needed only if there are several, and the query names none'),
  maxRows: z.int().min(1).optional().describe("A row limit below the server's"),
});

export type Catalog = z.output<typeof catalog>;
export type Query = z.output<typeof query>;
export type QueryResult = z.output<typeof queryResult>;

export const catalogEndpoints = {
  listCatalogs: endpoint({
    method: 'GET',
    path: '/v1/catalogs',
    summary: 'List catalogs by name. Their URLs are never shown.',
    action: 'sql:ListCatalogs',
    query: pageQuery,
    reply: pageOf(catalog),
  }),
  getCatalog: endpoint({
    method: 'GET',
    path: '/v1/catalogs/{name}',
    summary: 'Show a catalog',
    action: 'sql:ListCatalogs',
    reply: catalog,
  }),
  putCatalog: endpoint({
    method: 'PUT',
    path: '/v1/catalogs/{name}',
    summary: 'Register a PostgreSQL database as a catalog, or change its URL',
    action: 'sql:PutCatalog',
    body: z.strictObject({
      url: z
        .string()
        .trim()
        .max(4096)
        .regex(/^postgres(ql)?:\/\/\P{Cc}*$/u, 'must be a URL such as postgres://USER:PASSWORD@HOST/DATABASE'),
    }),
    reply: catalog,
  }),
  deleteCatalog: endpoint({
    method: 'DELETE',
    path: '/v1/catalogs/{name}',
    summary: 'Forget a catalog. Its database is not touched.',
    action: 'sql:DeleteCatalog',
    status: 204,
  }),
  runQuery: endpoint({
    method: 'POST',
    path: '/v1/api/sql',
    summary: "Run one SELECT under the caller's row filters, column rules and masks",
    action: 'self:Query',
    body: query,
    reply: queryResult,
  }),
};
