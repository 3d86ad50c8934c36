import { setImmediate } from 'node:timers/promises';
import { JsonError, parseJson } from '../../../api/json.js';
import type { Validation } from '../../../api/policies.js';
import {
  compileDocument,
  compileStatement,
  type DocumentStatement,
  statementsIn,
} from '../../../policy/documents/compile.js';
import { DocumentError } from '../../../policy/documents/error.js';
import { sqlExpressionsOf } from '../../../policy/documents/table-expressions.js';
import { type Remark, warningsOf } from '../../../policy/documents/warnings.js';
import { SqlError } from '../../../sdk/sql/error.js';

// The command runs this offline, so it imports nothing of the server.

export interface CheckedDocument {
  /** Parsed, if it came as text. This is what to store. */
  readonly document: unknown;
  readonly statements: DocumentStatement[];
  readonly warnings: Remark[];
}

const MAX_ERRORS = 100;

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

/** Takes a document or its JSON text, and rejects with a DocumentError unless all of it, its SQL too, is understood. */
export async function compileForSaving(given: unknown): Promise<CheckedDocument> {
  const document = parsed(given);
  const statements = compileDocument(document);
  await checkSql(statements);
  return { document, statements, warnings: warningsOf(statements) };
}

/** For an author: the first fault of each statement, where `compileForSaving` stops at the first of all. */
export async function validateDocument(given: unknown): Promise<Validation> {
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
      await noting(() => {
        statements.push(compileStatement(field));
        return checkSql(statements.slice(-1));
      });
    }
    if (errors.length === 0) compileDocument(document);
  });
  return { valid: errors.length === 0, errors, warnings: warningsOf(statements) };
}
