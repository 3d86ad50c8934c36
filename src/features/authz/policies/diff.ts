import type { StatementChange } from '../../../api/policies.js';
import { compileDocument, type DocumentStatement } from '../../../policy/documents/compile.js';

/** Takes from `pool`, for each of `wanted`, one statement with the same key. */
function pairUp(
  wanted: readonly DocumentStatement[],
  pool: Set<DocumentStatement>,
  keyOf: (statement: DocumentStatement) => string | undefined,
): Map<DocumentStatement, DocumentStatement> {
  const byKey = new Map<string | undefined, DocumentStatement[]>();
  for (const statement of pool) byKey.set(keyOf(statement), [...(byKey.get(keyOf(statement)) ?? []), statement]);
  byKey.delete(undefined);
  const pairs = new Map<DocumentStatement, DocumentStatement>();
  for (const statement of wanted) {
    const partner = byKey.get(keyOf(statement))?.shift();
    if (partner && pool.delete(partner)) pairs.set(statement, partner);
  }
  return pairs;
}

const written = ({ parts }: DocumentStatement) => Object(parts.source.value);

/** Compares by meaning, so order and spelling make no difference. A statement that keeps its Sid counts as changed. */
export function diffDocuments(before: unknown, after: unknown): StatementChange[] {
  const gone = new Set(before === undefined ? [] : compileDocument(before));
  const statements = compileDocument(after);
  const kept = pairUp(statements, gone, ({ key, sid }) => key + (sid ?? ''));
  const fresh = statements.filter((statement) => !kept.has(statement));
  const replaced = pairUp(fresh, gone, ({ sid }) => sid);
  return [
    ...[...gone].map((old): StatementChange => ({ change: 'removed', sid: old.sid, before: written(old) })),
    ...fresh.map((statement): StatementChange => {
      const old = replaced.get(statement);
      return {
        change: old ? 'changed' : 'added',
        sid: statement.sid,
        before: old && written(old),
        after: written(statement),
      };
    }),
  ];
}
