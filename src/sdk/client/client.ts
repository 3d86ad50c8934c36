import { readCrls, toPem } from '../../../ca/index.js';
import { OUTLINES } from '../../api/outlines.js';
import { type Api, type ApiRequest, apiOver, type CallOptions, toRequest } from '../../api/requests.js';
import { ApiError } from './errors.js';
import type { OpenPool } from './pool.js';
import { type ClientOptions, type Credentials, createTransport } from './transport.js';

export interface Client extends Api {
  /** For what is not JSON, such as /pki/ca.pem. */
  download(path: string, options?: CallOptions): Promise<Buffer>;
  /** Hands over a long reply as it arrives. The timeout then limits each silence, not the whole. */
  downloadInChunks(
    request: string | ApiRequest,
    onChunk: (chunk: Buffer) => void,
    options?: CallOptions,
  ): Promise<void>;
  /** Each CA's CRL as PEM. An array, because Node's `crl` option reads only one CRL from each string. */
  downloadCrls(options?: CallOptions): Promise<string[]>;
  /** For a renewed certificate, trust bundle or token. Calls under way finish on the old connections. */
  setCredentials(credentials: Partial<Credentials>): void;
  /** Ends the calls under way too. */
  close(): Promise<void>;
}

function parseReply(body: Buffer, status = 200): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    throw new ApiError({ status, code: 'UNEXPECTED_REPLY', detail: 'the reply is not JSON; is this certgate?' });
  }
}

export function clientOver(openPool: OpenPool, options: ClientOptions): Client {
  const { send, setCredentials, close } = createTransport(openPool, options);
  const api = apiOver(OUTLINES, async (endpoint, input, call) => {
    const body = await send(toRequest(endpoint, input), { ...call, repeatable: endpoint.repeatable });
    return body.length === 0 && !endpoint.hasReply ? undefined : parseReply(body, endpoint.status);
  });
  const get = (path: string) => ({ method: 'GET', path, body: undefined }) as const;
  const download: Client['download'] = (path, call) => send(get(path), { ...call, repeatable: true });
  return {
    ...api,
    download,
    downloadInChunks: async (request, onChunk, call) =>
      void (await send(typeof request === 'string' ? get(request) : request, { ...call, repeatable: true, onChunk })),
    downloadCrls: async (call) => readCrls(await download('/pki/crls.pem', call)).map((der) => toPem('X509 CRL', der)),
    setCredentials,
    close,
  };
}
