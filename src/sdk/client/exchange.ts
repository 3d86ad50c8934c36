import type { ApiRequest } from '../../api/requests.js';
import { ApiError, ConnectionError, type ConnectionFault } from './errors.js';
import { POOL_FAULTS, type Pool, type Sending } from './pool.js';

export interface Try {
  readonly origin: string;
  readonly request: ApiRequest;
  readonly headers: Record<string, string>;
  /** For the whole reply or, with `onChunk`, for each silence in it. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  readonly onSend: (() => void) | undefined;
  /** Takes the body of a successful reply as it arrives, instead of its being gathered. */
  readonly onChunk: ((chunk: Buffer) => void) | undefined;
}

const TLS_CODES = /SSL|TLS|CERT|SIGNATURE|ISSUER/;

function faultOf(error: Error, sent: boolean): ConnectionFault {
  const code = String(Reflect.get(error, 'code'));
  if (code === POOL_FAULTS.destroyed || code === POOL_FAULTS.closed) return 'CLIENT_CLOSED';
  if (code === POOL_FAULTS.connectTimeout) return 'TIMEOUT';
  if (TLS_CODES.test(code)) return 'TLS_FAILED';
  return sent ? 'CONNECTION_LOST' : 'UNREACHABLE';
}

/** Undefined unless the body is one of certgate's problem documents. */
function problemIn(body: Buffer) {
  try {
    const { type, title, status, code, detail } = JSON.parse(body.toString());
    const wellFormed =
      Number.isInteger(status) && [type, title, code, detail].every((text) => typeof text === 'string');
    return wellFormed ? { status, code, detail } : undefined;
  } catch {
    return undefined;
  }
}

function refusalIn(status: number, body: Buffer, retryAfterSeconds: number | undefined): ApiError {
  const problem = problemIn(body) ?? { status, code: 'UNEXPECTED_REPLY', detail: `the server answered ${status}` };
  return new ApiError(problem, retryAfterSeconds);
}

/**
 * One request to one node. It uses the pool's callbacks, since only those tell whether the request was written, and
 * let a timeout end the wait for a connection.
 */
export function exchange(pool: Pool, attempt: Try): Promise<Buffer> {
  const { origin, request, headers, timeoutMs, signal, onSend, onChunk } = attempt;
  return new Promise((resolve, reject) => {
    let sending: Sending | undefined;
    let over = false;
    let status = 0;
    let retryAfterSeconds: number | undefined;
    const chunks: Buffer[] = [];

    const finish = () => {
      over = true;
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
    };
    const fail = (error: unknown) => {
      if (over) return;
      finish();
      reject(error);
      sending?.abort(new Error('given up'));
    };
    const lose = (why: string, code: ConnectionFault, cause?: Error) =>
      fail(new ConnectionError(`no answer from ${origin}: ${why}`, sending !== undefined, cause, code));
    const cancel = () => fail(signal?.reason);
    const timer = setTimeout(() => lose(`timed out after ${Math.round(timeoutMs)} ms`, 'TIMEOUT'), timeoutMs);
    signal?.addEventListener('abort', cancel);

    pool.dispatch(
      { method: request.method, path: request.path, body: request.body, headers },
      {
        onRequestStart(controller) {
          // The caller has been told that it was not sent, and may have sent it elsewhere.
          if (over) controller.abort(new Error('given up'));
          else onSend?.();
          sending = controller;
        },
        onResponseStart(_controller, statusCode, replyHeaders) {
          status = statusCode;
          retryAfterSeconds = Number(replyHeaders['retry-after']) || undefined;
        },
        onResponseData(_controller, chunk) {
          if (over) return;
          if (!onChunk || status >= 300) return void chunks.push(chunk);
          try {
            onChunk(chunk);
            timer.refresh();
          } catch (error) {
            fail(error);
          }
        },
        onResponseEnd() {
          finish();
          const body = Buffer.concat(chunks);
          if (status >= 300) reject(refusalIn(status, body, retryAfterSeconds));
          else resolve(body);
        },
        onResponseError(_controller, error) {
          lose(error.message || Reflect.get(error, 'code'), faultOf(error, sending !== undefined), error);
        },
      },
    );
  });
}
