import { ApiError } from '../sdk/client/errors.js';

export const EXIT = {
  error: 1,
  usage: 2,
  /** The command worked, and its answer is no: access is denied, or a verification or a test failed. */
  no: 3,
  /** The server turned down the caller or its credential. */
  refused: 4,
} as const;

/** A fault that the user can put right. It is shown without a stack trace. */
export class CliError extends Error {
  override readonly name = 'CliError';

  constructor(
    message: string,
    readonly exitCode: number = EXIT.error,
  ) {
    super(message);
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CliError) return error.exitCode;
  return error instanceof ApiError && [401, 403].includes(error.status) ? EXIT.refused : EXIT.error;
}
