import { setTimeout as sleep } from 'node:timers/promises';
import type { ApiRequest, CallOptions } from '../../api/requests.js';
import { ApiError, ConnectionError } from './errors.js';
import { exchange } from './exchange.js';
import type { OpenPool, Pool } from './pool.js';

export interface Credentials {
  /** PEM, like `cert` and `key`. */
  readonly ca: string | Buffer;
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  /** The Authorization header, for the public listener. */
  readonly authorization?: string | undefined;
}

export interface ClientOptions extends Credentials {
  /** One node, or several to fail over between. */
  readonly url: string | readonly string[];
  /** For each try. 30 seconds unless given. */
  readonly timeoutMs?: number | undefined;
  /** For all tries of a call together. Unless given, `timeoutMs` for each node. */
  readonly deadlineMs?: number | undefined;
  /** How often to go round the nodes again, where that is safe. 2 unless given. */
  readonly retries?: number | undefined;
}

export interface SendOptions extends CallOptions {
  /** Sending it twice does no harm. */
  readonly repeatable: boolean;
  readonly onChunk?: (chunk: Buffer) => void;
}

export interface Transport {
  /** Gives the body of a successful reply. */
  send(request: ApiRequest, options: SendOptions): Promise<Buffer>;
  setCredentials(credentials: Partial<Credentials>): void;
  close(): Promise<void>;
}

const LONGEST_CONNECT_MS = 10_000;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 2000;
/** 502 and 504 come from a load balancer. */
const NODE_TROUBLE = [502, 503, 504];

function originOf(address: string): string {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== 'https:') throw new TypeError('each url must be an address like https://localhost:8443');
  return url.origin;
}

function isNodeTrouble(error: unknown): error is ApiError | ConnectionError {
  if (error instanceof ConnectionError) return error.code !== 'CLIENT_CLOSED';
  return error instanceof ApiError && NODE_TROUBLE.includes(error.status);
}

/** Jittered, so that clients which lost a node together do not come back together. */
async function pause(round: number, leftMs: number, signal: AbortSignal | undefined): Promise<void> {
  const ms = Math.min(FIRST_PAUSE_MS * 2 ** (round - 1), LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2);
  await sleep(Math.max(0, Math.min(ms, leftMs)), undefined, { signal }).catch(() => signal?.throwIfAborted());
}

export function createTransport(openPool: OpenPool, options: ClientOptions): Transport {
  const { timeoutMs: usualTimeoutMs = 30_000, retries = 2 } = options;
  const origins = [options.url].flat().map(originOf);
  if (origins.length === 0) throw new TypeError('give at least one url');
  let credentials: Credentials = options;
  let preferred = 0;
  let closed = false;
  const pools = new Map<string, Pool>();
  const retiring = new Set<Pool>();

  function poolFor(origin: string): Pool {
    if (closed) throw new ConnectionError('the client has been closed', false, undefined, 'CLIENT_CLOSED');
    const { ca, cert, key } = credentials;
    // Unless it is stated, NODE_TLS_REJECT_UNAUTHORIZED=0 would let anyone answer in certgate's name.
    const connect = { ca, cert, key, rejectUnauthorized: true, timeout: LONGEST_CONNECT_MS } as const;
    const pool = pools.get(origin) ?? openPool(origin, { connect, connections: 64 });
    pools.set(origin, pool);
    return pool;
  }

  async function send(request: ApiRequest, call: SendOptions): Promise<Buffer> {
    const { signal, onSend, timeoutMs = usualTimeoutMs } = call;
    const end = performance.now() + (call.deadlineMs ?? options.deadlineMs ?? timeoutMs * origins.length);
    const left = () => end - performance.now();
    const first = preferred;
    let delivered = false;
    let mayHaveArrived = false;
    const onChunk =
      call.onChunk &&
      ((chunk: Buffer) => {
        delivered = true;
        call.onChunk?.(chunk);
      });

    for (let tries = 1; ; tries++) {
      signal?.throwIfAborted();
      const index = (first + tries - 1) % origins.length;
      const origin = origins[index] ?? '';
      const { authorization } = credentials;
      const headers = {
        ...(request.body !== undefined && { 'content-type': 'application/json' }),
        ...(authorization && { authorization }),
      };
      try {
        const attempt = { origin, request, headers, timeoutMs: Math.min(timeoutMs, left()), signal, onSend, onChunk };
        return await exchange(poolFor(origin), attempt);
      } catch (error) {
        if (!isNodeTrouble(error)) throw error;
        if (preferred === index) preferred = (index + 1) % origins.length;
        // Even a 503 may follow a commit whose acknowledgement the node never got.
        mayHaveArrived ||= error instanceof ApiError || error.mayHaveArrived;
        const round = tries / origins.length;
        const again = (call.repeatable || !mayHaveArrived) && !delivered && round < retries + 1;
        if (again && Number.isInteger(round)) await pause(round, left(), signal);
        if (again && left() >= 1) continue;
        if (error instanceof ApiError || error.mayHaveArrived === mayHaveArrived) throw error;
        throw new ConnectionError(error.message, mayHaveArrived, error.cause, error.code);
      }
    }
  }

  return {
    send,
    setCredentials(changed) {
      credentials = { ...credentials, ...changed };
      if (!('ca' in changed || 'cert' in changed || 'key' in changed)) return;
      for (const pool of pools.values()) {
        retiring.add(pool);
        pool.close(() => retiring.delete(pool));
      }
      pools.clear();
    },
    async close() {
      closed = true;
      await Promise.all([...pools.values(), ...retiring].map((pool) => pool.destroy()));
    },
  };
}
