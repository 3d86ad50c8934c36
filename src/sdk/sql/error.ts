export type SqlErrorKind = 'invalid' | 'forbidden' | 'unavailable';

const KINDS = {
  SQL_SYNTAX: 'invalid',
  SQL_NOT_A_SELECT: 'invalid',
  SQL_UNSUPPORTED: 'invalid',
  SQL_TOO_COMPLEX: 'invalid',
  SQL_INVALID_EXPRESSION: 'invalid',
  SQL_UNKNOWN_TABLE: 'invalid',
  SQL_UNKNOWN_COLUMN: 'invalid',
  SQL_QUERY_FAILED: 'invalid',
  SQL_TIMEOUT: 'invalid',
  SQL_RESULT_TOO_LARGE: 'invalid',
  SQL_TABLE_DENIED: 'forbidden',
  SQL_COLUMN_DENIED: 'forbidden',
  SQL_SYSTEM_CATALOG: 'forbidden',
  SQL_NOT_ALLOWED: 'forbidden',
  SQL_POLICY_FAILED: 'forbidden',
  SQL_CATALOG_UNAVAILABLE: 'unavailable',
} as const satisfies Record<string, SqlErrorKind>;

export type SqlErrorCode = keyof typeof KINDS;

/** The message is safe to show to whoever wrote the SQL. */
export class SqlError extends Error {
  override readonly name = 'SqlError';
  readonly kind: SqlErrorKind;
  /** The tables that the query was found to name before it failed, as `catalog.schema.table`. */
  tables: readonly string[] = [];

  constructor(
    readonly code: SqlErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.kind = KINDS[code];
  }
}
