import type { Problem } from '../../api/fields.js';

/** certgate answered, and refused. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly status: number;
  /** Stable, such as IDENTITY_SUSPENDED. */
  readonly code: string;

  constructor(
    { status, code, detail }: Pick<Problem, 'status' | 'code' | 'detail'>,
    readonly retryAfterSeconds?: number,
  ) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

export type ConnectionFault = 'UNREACHABLE' | 'TLS_FAILED' | 'CONNECTION_LOST' | 'TIMEOUT' | 'CLIENT_CLOSED';

/** No node gave an answer. */
export class ConnectionError extends Error {
  override readonly name = 'ConnectionError';

  constructor(
    message: string,
    /** False only if the request is sure not to have reached any node. */
    readonly mayHaveArrived: boolean,
    cause: unknown,
    readonly code: ConnectionFault = 'UNREACHABLE',
  ) {
    super(message, { cause });
  }
}
