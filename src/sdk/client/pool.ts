import type { ApiRequest } from '../../api/requests.js';

// The connections to one node, in the shape of undici's Pool. See https-pool.ts for why there is a second kind.

export interface Sending {
  abort(reason: Error): void;
}

export interface ReplyHandler {
  /** There is a connection, and nothing has been written to it yet. */
  onRequestStart(sending: Sending): void;
  onResponseStart(sending: Sending, status: number, headers: Record<string, string | string[] | undefined>): void;
  onResponseData(sending: Sending, chunk: Buffer): void;
  onResponseEnd(): void;
  onResponseError(sending: Sending, error: Error): void;
}

export interface Pool {
  dispatch(request: ApiRequest & { headers: Record<string, string> }, handler: ReplyHandler): unknown;
  /** Lets the requests under way finish first. */
  close(closed: () => void): void;
  destroy(): Promise<void>;
}

export interface PoolOptions {
  readonly connect: {
    readonly ca: string | Buffer;
    readonly cert: string | Buffer | undefined;
    readonly key: string | Buffer | undefined;
    readonly rejectUnauthorized: true;
    /** For connecting and the handshake, in milliseconds. */
    readonly timeout: number;
  };
  readonly connections: number;
}

export type OpenPool = (origin: string, options: PoolOptions) => Pool;

/** The codes of a pool's own errors. */
export const POOL_FAULTS = {
  closed: 'UND_ERR_CLOSED',
  destroyed: 'UND_ERR_DESTROYED',
  connectTimeout: 'UND_ERR_CONNECT_TIMEOUT',
} as const;
