/** A fault of the embedded PostgreSQL. Its message is written for the operator. */
export class EmbeddedPostgresError extends Error {
  override name = 'EmbeddedPostgresError';
}

export class NoClusterError extends EmbeddedPostgresError {
  override name = 'NoClusterError';
  constructor(clusterDir: string) {
    super(`There is no database in ${clusterDir}.`);
  }
}

export class DataDirInUseError extends EmbeddedPostgresError {
  override name = 'DataDirInUseError';
  constructor(dataDir: string, pid: string) {
    super(`Another certgate (process ${pid}) is already serving from ${dataDir}. Stop it, or use another directory.`);
  }
}

/** A `catch` handler that turns what the system refused, such as a write, into a message for the operator. */
export function explainIn(dataDir: string): (cause: unknown) => never {
  return (cause) => {
    if (!(cause instanceof Error && 'syscall' in cause)) throw cause;
    throw new EmbeddedPostgresError(
      `The database cannot be run in ${dataDir}: ${cause.message}. It needs a local folder that this user can write.`,
      { cause },
    );
  };
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
