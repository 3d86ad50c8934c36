import type { Dispatcher } from 'undici';
import { problem } from '../../api/fields.js';
import type { ApiRequest } from '../../api/requests.js';
import { ApiError, ConnectionError, type ConnectionFault } from './errors.js';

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
  if (code === 'UND_ERR_DESTROYED' || code === 'UND_ERR_CLOSED') return 'CLIENT_CLOSED';
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return 'TIMEOUT';
  if (TLS_CODES.test(code)) return 'TLS_FAILED';
  return sent ? 'CONNECTION_LOST' : 'UNREACHABLE';
}

function refusalIn(status: number, body: Buffer, retryAfterSeconds: number | undefined): ApiError {
  try {
    return new ApiError(problem.parse(JSON.parse(body.toString())), retryAfterSeconds);
  } catch {
    const detail = `the server answered ${status}`;
    return new ApiError({ status, code: 'UNEXPECTED_REPLY', detail }, retryAfterSeconds);
  }
}

/**
 * One request to one node. It uses undici's lowest layer, since only that tells whether the request was written, and
 * lets a timeout end the wait for a connection.
 */
export function exchange(pool: Dispatcher, attempt: Try): Promise<Buffer> {
  const { origin, request, headers, timeoutMs, signal, onSend, onChunk } = attempt;
  return new Promise((resolve, reject) => {
    let sending: Dispatcher.DispatchController | undefined;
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
