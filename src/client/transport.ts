import { type Dispatcher, Pool } from 'undici';
import { problem } from '../api/fields.js';
import type { ApiRequest } from '../api/requests.js';
import { ApiError, ConnectionError } from './errors.js';

export interface ClientOptions {
  /** One node, or several to fail over between. */
  readonly url: string | readonly string[];
  /** PEM, like `cert` and `key`. */
  readonly ca: string | Buffer;
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  /** The Authorization header, for the public listener. */
  readonly authorization?: string | undefined;
  /** For each try. 30 seconds unless given. */
  readonly timeoutMs?: number | undefined;
}

export interface Transport {
  /** Gives the body of a successful reply. `repeatable` says that sending it twice does no harm. */
  send(request: ApiRequest, repeatable: boolean): Promise<Buffer>;
  close(): Promise<void>;
}

function refusalIn({ statusCode: status, headers }: Dispatcher.ResponseData, body: Buffer): ApiError {
  const wait = Number(headers['retry-after']) || undefined;
  try {
    return new ApiError(problem.parse(JSON.parse(body.toString())), wait);
  } catch {
    return new ApiError({ status, code: 'UNEXPECTED_REPLY', detail: `the server answered ${status}` }, wait);
  }
}

export function createTransport({ url, ca, cert, key, authorization, timeoutMs = 30_000 }: ClientOptions): Transport {
  const failedToConnect = new WeakSet<object>();
  const nodes = [url].flat().map((address) => {
    const { origin, protocol } = new URL(address);
    if (protocol !== 'https:') throw new TypeError(`${origin} is not an https:// address`);
    const pool = new Pool(origin, { connect: { ca, cert, key, timeout: timeoutMs }, connections: 64 });
    return { origin, pool: pool.on('connectionError', (_origin, _targets, error) => failedToConnect.add(error)) };
  });
  if (nodes.length === 0) throw new TypeError('give at least one url');
  const headers = { 'content-type': 'application/json', ...(authorization && { authorization }) };
  let preferred = 0;

  async function sendTo({ origin, pool }: (typeof nodes)[number], request: ApiRequest): Promise<Buffer> {
    const { reply, body } = await pool
      .request({ ...request, headers, signal: AbortSignal.timeout(timeoutMs) })
      .then(async (reply) => ({ reply, body: Buffer.from(await reply.body.arrayBuffer()) }))
      .catch((error: Error) => {
        const why = error.message || Reflect.get(error, 'code');
        throw new ConnectionError(`no answer from ${origin}: ${why}`, !failedToConnect.has(error), error);
      });
    if (reply.statusCode >= 300) throw refusalIn(reply, body);
    return body;
  }

  return {
    async send(request, repeatable) {
      let failure: unknown;
      for (const node of [...nodes.slice(preferred), ...nodes.slice(0, preferred)]) {
        try {
          const body = await sendTo(node, request);
          preferred = nodes.indexOf(node);
          return body;
        } catch (error) {
          const lost = error instanceof ConnectionError;
          const elsewhere = lost
            ? repeatable || !error.mayHaveArrived
            : repeatable && (error as ApiError).status === 503;
          if (!elsewhere) throw error;
          failure = error;
        }
      }
      throw failure;
    },
    close: async () => void (await Promise.all(nodes.map(({ pool }) => pool.destroy()))),
  };
}
