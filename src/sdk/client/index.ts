import { createCsr, generateKey, type KeyType, readCrls, toPem } from '../../../ca/index.js';
import { endpoints } from '../../api/endpoints.js';
import { type Api, type ApiRequest, apiOver, type CallOptions, toRequest } from '../../api/requests.js';
import { ApiError } from './errors.js';
import { type ClientOptions, type Credentials, createTransport } from './transport.js';

export type { AccessPolicy } from '../../api/access-policies.js';
export type { Certificate, IssuedCertificate } from '../../api/certificates.js';
export type { Check, CheckResult } from '../../api/checks.js';
export type { Page, Problem } from '../../api/fields.js';
export type { Identity } from '../../api/identities.js';
export { type Api, allItems, type CallOptions, type Input, type Output } from '../../api/requests.js';
export type { Volume, VolumeGroup } from '../../api/volumes.js';
export type { Reason } from '../../policy/decide/volume-access.js';
export type { Permission } from '../../policy/model/records.js';
export { ApiError, ConnectionError, type ConnectionFault } from './errors.js';
export type { ClientOptions, Credentials } from './transport.js';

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

/** A typed client for the whole API, over kept-alive connections. */
export function createClient(options: ClientOptions): Client {
  const { send, setCredentials, close } = createTransport(options);
  const api = apiOver(endpoints, async (endpoint, input, call) => {
    const repeatable = endpoint.method === 'GET' || endpoint.changesNothing === true;
    const body = await send(toRequest(endpoint, input), { ...call, repeatable });
    return body.length === 0 && !endpoint.reply ? undefined : parseReply(body, endpoint.status);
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

/** A new private key, and the CSR that asks for its certificate, both as PEM. */
export async function createKeyAndCsr(name: string, type?: KeyType): Promise<{ key: string; csr: string }> {
  const key = generateKey(type);
  return { key: key.export({ format: 'pem', type: 'pkcs8' }).toString(), csr: await createCsr(key, name) };
}
