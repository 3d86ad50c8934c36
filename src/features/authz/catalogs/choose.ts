import type { Query } from '../../../api/catalogs.js';
import { invalid } from '../../../core/errors/refusal.js';
import type { Entities } from '../../../policy/model/entities.js';
import { parseSelect } from '../../../sdk/sql/syntax/parse.js';
import { outermost } from '../../../sdk/sql/syntax/tree.js';
import { catalogRows, evidentCatalog } from './catalogs.js';

/** The catalog that was asked for, or else the one that the query's tables name, or else the only one. */
export async function chooseCatalog(entities: Entities, { sql, catalog }: Query): Promise<string> {
  const evident = evidentCatalog(entities, catalog);
  if (evident !== undefined) return evident;
  const [named] = outermost(await parseSelect(sql), 'RangeVar').flatMap(({ RangeVar }) => RangeVar.catalogname ?? []);
  if (named !== undefined) return named;
  const advice =
    catalogRows.in(entities).size > 0
      ? 'give catalog, or name a table as CATALOG.SCHEMA.TABLE'
      : 'no catalog is registered yet';
  throw invalid('CATALOG_REQUIRED', advice);
}
