export { describeTable, type Queryable, type TableDescription, type TableName } from './describe.js';
export { SqlError, type SqlErrorCode, type SqlErrorKind } from './error.js';
export { checkExpression } from './expression.js';
export type { RewriteOptions, TableDecision } from './rewrite/access.js';
export { type Rewritten, rewriteSelect, SESSION_SETTINGS } from './rewrite/rewrite.js';
export { type RunOptions, runSelect, type SelectResult } from './run/run.js';
export type { SqlValue } from './run/values.js';
