import { setImmediate } from 'node:timers/promises';
import { JsonError, parseJson } from '../../../api/json.js';
import type { Validation } from '../../../api/policies.js';
import { analyse, MAX_WARNINGS } from '../../../policy/documents/analysis/analyse.js';
import type { Remark, Setting } from '../../../policy/documents/analysis/inventory.js';
import {
  compileDocument,
  compileStatement,
  type DocumentStatement,
  statementsIn,
} from '../../../policy/documents/compile.js';
import { DocumentError, printable } from '../../../policy/documents/error.js';
import { masksOf, sqlExpressionsOf } from '../../../policy/documents/table-expressions.js';
import { SqlError } from '../../../sdk/sql/error.js';

// The command runs this offline, so it imports nothing of the server.

export interface CheckedDocument {
  /** Parsed, if it came as text. This is what to store. */
  readonly document: unknown;
  readonly statements: DocumentStatement[];
}

/** What a document is compared with, and how the work on it gives way to other work. */
export interface Surroundings extends Omit<Setting, 'proceed'> {
  pause(): Promise<unknown>;
}

const MAX_ERRORS = 100;
/** A few seconds of work, for one document. */
const MAX_COMPARISONS = 20_000_000;
const COMPARISONS_BETWEEN_PAUSES = 5000;

const onItsOwn = (): Surroundings => ({ now: Date.now(), pause: () => setImmediate() });

function parsed(document: unknown): unknown {
  try {
    return typeof document === 'string' ? parseJson(document.replace(/^\uFEFF/, '')) : document;
  } catch (error) {
    throw error instanceof JsonError ? new DocumentError(error.path, error.problem) : error;
  }
}

async function checkSql(statements: readonly DocumentStatement[]): Promise<void> {
  for (const { path, sql } of sqlExpressionsOf(statements)) {
    // PostgreSQL's parser is slow to load, and most documents hold no SQL.
    const { checkExpression } = await import('../../../sdk/sql/expression.js');
    await checkExpression(sql).catch((error: unknown) => {
      throw error instanceof SqlError ? new DocumentError(path, error.message) : error;
    });
    // A long document must not hold up checks.
    await setImmediate();
  }
}

async function maskWarnings(statements: readonly DocumentStatement[], { pause }: Surroundings): Promise<Remark[]> {
  const warnings: Remark[] = [];
  for (const { path, column, sql } of masksOf(statements)) {
    const { maskWarning } = await import('../../../sdk/sql/mask-samples.js');
    const message = await maskWarning(column, sql);
    if (message) warnings.push({ path: printable(path), message: printable(message) });
    await pause();
  }
  return warnings;
}

/** What is valid in the statements, and probably not meant. Their SQL has been checked. */
export async function warningsOf(
  statements: readonly DocumentStatement[],
  surroundings = onItsOwn(),
): Promise<Remark[]> {
  let [spent, pausedAt] = [0, 0];
  async function proceed(comparisons: number): Promise<boolean> {
    spent += comparisons;
    if (spent > MAX_COMPARISONS) return false;
    if (spent - pausedAt < COMPARISONS_BETWEEN_PAUSES) return true;
    pausedAt = spent;
    await surroundings.pause();
    return true;
  }
  const found = await analyse(statements, { ...surroundings, proceed });
  const warnings = [...found, ...(await maskWarnings(statements, surroundings))].slice(0, MAX_WARNINGS);
  const cutShort = {
    path: '',
    message: 'the document is too large to be analysed whole; split it to have all of it checked',
  };
  return spent > MAX_COMPARISONS ? [...warnings, cutShort] : warnings;
}

/** Takes a document or its JSON text, and rejects with a DocumentError unless all of it, its SQL too, is understood. */
export async function checkDocument(given: unknown): Promise<CheckedDocument> {
  const document = parsed(given);
  const statements = compileDocument(document);
  await checkSql(statements);
  return { document, statements };
}

/** The same, with the warnings for its author. */
export async function compileForSaving(
  given: unknown,
  surroundings?: Surroundings,
): Promise<CheckedDocument & { readonly warnings: Remark[] }> {
  const checked = await checkDocument(given);
  return { ...checked, warnings: await warningsOf(checked.statements, surroundings) };
}

/** For an author: the first fault of each statement, where `compileForSaving` stops at the first of all. */
export async function validateDocument(given: unknown, surroundings?: Surroundings): Promise<Validation> {
  const errors: Remark[] = [];
  const noting = async (step: () => unknown) => {
    try {
      await step();
    } catch (error) {
      if (!(error instanceof DocumentError)) throw error;
      errors.push({ path: error.path, message: error.problem });
    }
  };
  const statements: DocumentStatement[] = [];
  await noting(async () => {
    const document = parsed(given);
    for (const field of statementsIn(document)) {
      if (errors.length === MAX_ERRORS) return;
      await noting(async () => {
        const statement = compileStatement(field);
        await checkSql([statement]);
        statements.push(statement);
      });
    }
    if (errors.length === 0) compileDocument(document);
  });
  return { valid: errors.length === 0, errors, warnings: await warningsOf(statements, surroundings) };
}
