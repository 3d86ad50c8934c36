import { endpoints } from '../api/endpoints.js';
import { type Api, apiOver, toRequest } from '../api/requests.js';
import { type ClientOptions, createTransport } from './transport.js';

export { allItems } from '../api/requests.js';
export { ApiError, ConnectionError } from './errors.js';
export type { ClientOptions } from './transport.js';

export interface Client extends Api {
  /** For what is not JSON, such as /pki/ca.pem. */
  download(path: string): Promise<Buffer>;
  close(): Promise<void>;
}

/** A typed client for the whole API, over kept-alive connections. */
export function createClient(options: ClientOptions): Client {
  const { send, close } = createTransport(options);
  const api = apiOver(endpoints, async (endpoint, input) => {
    const body = await send(toRequest(endpoint, input), endpoint.method === 'GET' || endpoint.changesNothing === true);
    return body.length === 0 ? undefined : JSON.parse(body.toString());
  });
  return { ...api, download: (path) => send({ method: 'GET', path, body: undefined }, true), close };
}
