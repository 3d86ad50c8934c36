import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { returnLoansUnder } from '../core/read-buffers.js';
import { Outlet, pump } from '../core/relay.js';
import { BackendError } from '../core/sockets.js';
import { S3Error } from './errors.js';
import { pairsOf, toRawHeaders } from './headers.js';
import { type Element, element, readXml, textIn, writeXml } from './xml.js';

/** The headers of a backend's reply that a client gets. Others would tell of the backend, or of its connection. */
const SHOWN =
  /^(?:x-amz-|content-(?:disposition|encoding|language|length|md5|range|type)$|(?:accept-ranges|cache-control|etag|expires|last-modified|retry-after)$)/i;
const SHOWN_WITH_ERROR = /^(?:x-amz-|(?:content-range|retry-after)$)/i;

/** These refuse the gateway's own request, and no client can mend that. */
const ABOUT_OUR_KEY = /^(?:SignatureDoesNotMatch|InvalidAccessKeyId|RequestTimeTooSkewed|Authorization\w+)$/;
const LONGEST_ERROR_BYTES = 64 * 1024;

const headersIn = (reply: IncomingMessage, shown: RegExp) =>
  [...pairsOf(reply.rawHeaders)].filter(([name]) => shown.test(name));

/** An error of the backend's, told again by the gateway. */
export class RelayedError extends S3Error {
  headers: [string, string][] = [];
}

export const succeeded = ({ statusCode = 0 }: IncomingMessage): boolean => statusCode < 300 || statusCode === 304;

export async function readReply(reply: IncomingMessage, mostBytes: number): Promise<Element> {
  try {
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of reply) {
      length += chunk.length;
      if (length > mostBytes) throw new Error(`it has over ${mostBytes} bytes`);
      chunks.push(chunk);
    }
    return readXml(Buffer.concat(chunks));
  } catch (cause) {
    throw new BackendError(`its reply cannot be read: ${(cause as Error).message}`);
  }
}

/** Only the code and the message are kept: the rest of a store's error can hold the gateway's key id and signature. */
export async function errorIn(reply: IncomingMessage): Promise<Error> {
  const { statusCode: status = 0 } = reply;
  const document = await readReply(reply, LONGEST_ERROR_BYTES).catch(() => element('Error'));
  const phrase = STATUS_CODES[status] ?? 'Error';
  const code = textIn(document, 'Code') ?? phrase.replaceAll(' ', '');
  if (status < 400 || ABOUT_OUR_KEY.test(code)) {
    return new BackendError(`it answers ${status} ${code}; check backend.url, region, accessKeyId and the secret`);
  }
  const message = status === 403 ? "the store refuses this to the gateway's own key" : textIn(document, 'Message');
  const error = new RelayedError(status, code, message || phrase);
  error.headers = headersIn(reply, SHOWN_WITH_ERROR);
  return error;
}

/** Streams a successful reply to the client. Rejects if the backend breaks off, when the head has already gone. */
export function relayReply(reply: IncomingMessage, response: ServerResponse): Promise<void> {
  return new Promise((resolve, reject) => {
    const closed = () => (reply.readableEnded ? resolve() : reject(new BackendError('it broke off its reply')));
    if (reply.destroyed) return closed();
    response.writeHead(reply.statusCode ?? 200, toRawHeaders(headersIn(reply, SHOWN)));
    pump(reply.once('close', closed), Outlet.between(reply, response));
    returnLoansUnder(reply);
  });
}

/** The response is not ended here, since that may have to wait for the rest of the request. */
export function writeDocument(
  response: ServerResponse,
  status: number,
  root: Element,
  headers: [string, string][] = [],
) {
  const body = writeXml(root);
  response.writeHead(status, [
    ...headers.flat(),
    'content-type',
    'application/xml',
    'content-length',
    `${body.length}`,
  ]);
  response.write(body);
}

export function writeError(response: ServerResponse, error: S3Error): void {
  const document = element('Error', [element('Code', error.code), element('Message', error.message)]);
  const headers: [string, string][] = error.status === 503 ? [['retry-after', '1']] : [];
  writeDocument(response, error.status, document, error instanceof RelayedError ? error.headers : headers);
}
