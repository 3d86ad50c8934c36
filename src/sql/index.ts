export { SqlError, type SqlErrorCode, type SqlErrorKind } from './error.js';
export { checkExpression } from './expression.js';
