import { actionMatcher, parseAction, reachesTableActions } from './actions.js';
import { allHold, type Clause, compileCondition } from './conditions/condition.js';
import { DocumentError } from './error.js';
import { type Entry, entriesOf, type Field, fieldsOf, itemsOf, pathTo, textOf } from './fields.js';
import type { Matcher } from './glob.js';
import type { Key } from './keys.js';
import { LIMITS } from './limits.js';
import { DATA_PREFIX, TABLE_PREFIX } from './names.js';
import { matchesEverything, parseResource, type ResourcePattern, reachesTables, resourceTest } from './resources.js';
import { DOCUMENT_KEYS, STATEMENT_KEYS } from './spellings.js';
import type { Statement } from './statement.js';
import { containerPatterns } from './tables/containers.js';
import { compileTableRule, type TableRule, templatesOf, type WrittenEffect } from './tables/rule.js';
import { keysOf } from './variables.js';

export interface DocumentStatement extends Statement {
  /** Has columns, a row filter or masks. Such a statement covers only `data:` actions on tables. */
  readonly restrictsTable: boolean;
  readonly table: TableRule | undefined;
  readonly parts: StatementParts;
}

/** What a statement was made from, for those who reason about it rather than ask it. */
export interface StatementParts {
  readonly source: Field;
  readonly actions: readonly Field[];
  readonly notAction: boolean;
  readonly resources: readonly ResourcePattern[];
  readonly notResource: boolean;
  readonly clauses: readonly Clause[];
  /** Every key that it reads. */
  readonly keys: readonly Key[];
}

/** Stands for a document among entities that are only supposed. No JSON can be one. */
export class SupposedDocument {
  constructor(readonly statements: () => DocumentStatement[]) {}
}

/** Compiles parsed JSON, or throws a DocumentError that points at the first fault. */
export function compileDocument(document: unknown): DocumentStatement[] {
  if (document instanceof SupposedDocument) return document.statements();
  const compiled = statementsIn(document).map(compileStatement);
  // Measured last: only a valid document is sure to be shallow enough to serialise.
  if (JSON.stringify(document).length > LIMITS.documentLength) {
    throw new DocumentError('', `the document is longer than ${LIMITS.documentLength} characters`);
  }
  return compiled;
}

/** One statement with nothing around it is a document too. */
export function statementsIn(value: unknown): Field[] {
  const document = { value, path: '' };
  const keys = entriesOf(document).map(({ key }) => key);
  const has = (spellings: string[]) => spellings.some((key) => keys.includes(key));
  if (has(STATEMENT_KEYS.effect) && !has(DOCUMENT_KEYS.statements)) return [document];

  const { version, id, statements } = fieldsOf(document, DOCUMENT_KEYS);
  if (version && !/^\d{4}-\d\d-\d\d$/.test(textOf(version))) {
    throw new DocumentError(version.path, 'must be a date such as "2012-10-17"');
  }
  if (id) textOf(id);
  if (!statements) throw new DocumentError('Statement', 'is required');
  const items = itemsOf(statements);
  if (items.length > LIMITS.statements) {
    throw new DocumentError(statements.path, `has more than ${LIMITS.statements} statements`);
  }
  return items;
}

export function compileStatement(statement: Field): DocumentStatement {
  const { path } = statement;
  const fields = fieldsOf(statement, STATEMENT_KEYS);
  const sid = (fields.sid && textOf(fields.sid)) || undefined;
  const written = parseEffect(fields.effect, path);
  const action = eitherOf(fields.action, fields.notAction, path, 'Action');
  const resource = eitherOf(fields.resource, fields.notResource, path, 'Resource');
  const actions = action.items.map(parseAction);
  const resources = resource.items.map(parseResource);

  const conditionIsSql = typeof fields.condition?.value === 'string';
  const rowFilters = [fields.rowFilter, conditionIsSql ? fields.condition : undefined].filter((field) => !!field);
  const table = compileTableRule(
    written,
    { columns: fields.columns, maskedColumns: fields.maskedColumns, rowFilters },
    path,
  );
  if (table) {
    const stray =
      (!action.negated && action.items.find((item) => !reachesTableActions(parseAction(item)))) ||
      (!resource.negated && resources.find((pattern) => !reachesTables(pattern)));
    if (stray) {
      throw new DocumentError(stray.path, `columns, row filters and masks apply to tables, not to "${stray.value}"`);
    }
  }

  const grants = written === 'allow';
  const takesAway = !grants || table !== undefined;
  const clauses = fields.condition && !conditionIsSql ? compileCondition(fields.condition, takesAway) : [];
  const matchesAction = actionMatcher(actions);
  const coversAction: Matcher = action.negated ? (name, spend) => !matchesAction(name, spend) : matchesAction;
  // An Allow with a row filter is left as written: where it did not apply, another Allow could give the table unfiltered.
  const matchTakesAway = resource.negated ? !takesAway : !grants;
  const tested = matchTakesAway ? [...resources, ...containerPatterns(resources)] : resources;
  const coversResource = resourceTest(tested, { negated: resource.negated, grants, takesAway });
  const keys = [
    ...resources.flatMap(({ template }) => keysOf(template)),
    ...[...clauses, ...templatesOf(table)].flatMap((part) => part.keys),
  ];

  return {
    effect: grants ? 'allow' : table ? 'restrict' : 'deny',
    sid,
    key: JSON.stringify([
      written,
      [action.negated, actions.toSorted()],
      [resource.negated, resources.map(({ value }) => value).sort()],
      clauses.map(({ identity }) => identity).sort(),
      table && tableIdentity(table, sid),
    ]),
    unlimited: !table && clauses.length === 0 && !resource.negated && resources.some(matchesEverything),
    conditional: clauses.length > 0,
    readsIdentity: keys.some(({ origin }) => origin === 'profile'),
    restrictsTable: table !== undefined,
    table,
    parts: {
      source: statement,
      actions: action.items,
      notAction: action.negated,
      resources,
      notResource: resource.negated,
      clauses,
      keys,
    },
    // Nothing enforces rows or columns on a volume or an API call, so there such an Allow would grant everything.
    coversAction: table ? (name, spend) => name.startsWith(DATA_PREFIX) && coversAction(name, spend) : coversAction,
    coversResource: table
      ? (name, facts) => name.startsWith(TABLE_PREFIX) && coversResource(name, facts)
      : coversResource,
    conditionHolds: (facts) => allHold(clauses, facts),
  };
}

function parseEffect(field: Field | undefined, path: string): WrittenEffect {
  if (!field) throw new DocumentError(pathTo(path, 'Effect'), 'is required');
  const text = textOf(field);
  const effect = text.toLowerCase();
  if (effect === 'allow' || effect === 'deny' || effect === 'mask') return effect;
  throw new DocumentError(field.path, `must be Allow, Deny or Mask, not "${text}"`);
}

function eitherOf(plain: Entry | undefined, negated: Entry | undefined, path: string, name: string) {
  if (plain && negated) throw new DocumentError(negated.path, `cannot be used together with ${plain.key}`);
  const field = plain ?? negated;
  if (!field) throw new DocumentError(pathTo(path, name), `${name} or Not${name} is required`);
  return { items: itemsOf(field), negated: field === negated };
}

/** The Sid is part of what a mask means, since it ranks the masks of one column. */
function tableIdentity(table: TableRule, sid: string | undefined): unknown {
  return [
    table.allowedColumns,
    table.deniedColumns,
    table.rowFilters.map(({ source }) => source),
    table.masks.map(({ column, expression }) => [column, expression.source, sid]),
  ];
}
