import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { BindRequest, type BindResponse, Client, type Control, type SearchRequest, type SearchResponse } from 'ldapts';
import type { LdapSettings } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';
import { networkFault, verifiedTls } from '../transport.js';

/** One connection, which is never reopened. It gives the server's answers as they are, refusals included. */
export interface Connection {
  bind(dn: string, password: string, controls?: Control[]): Promise<BindResponse>;
  search(request: SearchRequest): Promise<SearchResponse>;
  close(): void;
}

/**
 * The message layer of ldapts, which it does not export. Its public calls cannot serve: they reconnect by themselves,
 * unbound and without StartTLS; they stop at an empty page though more follow; and they hide a size limit's entries.
 */
interface Messages {
  _connect(): Promise<void>;
  _nextMessageId(): number;
  _send<Response>(request: BindRequest | SearchRequest): Promise<Response>;
}

/** Connects, with TLS as the settings ask. Each answer has its deadline, and `signal` ends the whole connection. */
export async function openConnection(settings: LdapSettings, url: string, signal: AbortSignal): Promise<Connection> {
  const { timeoutSeconds } = settings;
  const startTls = settings.startTls && new URL(url).protocol === 'ldap:';
  const host = new URL(url).hostname.replace(/^\[|\]$/g, '');
  const tls = { ...verifiedTls(settings.caCertificate), host, servername: isIP(host) ? undefined : host };
  const sockets: Socket[] = [];
  let fault: string | undefined;
  let interrupt: (() => void) | undefined;

  function end(why: string): void {
    fault ??= why;
    signal.removeEventListener('abort', abort);
    for (const socket of sockets) socket.destroy();
    interrupt?.();
  }
  const abort = () => end(String(signal.reason));

  function watched<S extends Socket>(socket: S): S {
    sockets.push(socket);
    return socket.setNoDelay().once('close', () => end('the connection was closed'));
  }

  function answered<T>(doing: string, ask: () => Promise<T>): Promise<T> {
    const timer = setTimeout(end, timeoutSeconds * 1000, `no answer within ${timeoutSeconds} s`);
    return new Promise<T>((resolve, reject) => {
      interrupt = () => reject(new SourceError('unavailable', `cannot ${doing} ${url}: ${fault}`));
      if (fault) interrupt();
      else (async () => ask())().then(resolve, (error) => end(networkFault(error)));
    }).finally(() => clearTimeout(timer));
  }

  const client = new Client({
    url,
    createConnection: ((port: number) => watched(connectTcp(port, host))) as typeof connectTcp,
    createSecureConnection: ((target: number | { socket: Socket }) =>
      watched(
        connectTls({ ...tls, ...(typeof target === 'number' ? { port: target } : target) }),
      )) as typeof connectTls,
  });
  const messages = client as unknown as Messages;
  function send<Response>(doing: string, request: BindRequest | SearchRequest): Promise<Response> {
    request.messageId = messages._nextMessageId();
    return answered(doing, () => messages._send<Response>(request));
  }

  if (signal.aborted) abort();
  else signal.addEventListener('abort', abort);
  await answered('connect to', () => messages._connect());
  if (startTls) await answered('start TLS with', () => client.startTLS());

  return {
    bind: (dn, password, controls) => send('bind to', new BindRequest({ messageId: 0, dn, password, controls })),
    search: (request) => send('search', request),
    close() {
      // The request is written at once, and has no answer to wait for (RFC 4511 section 4.3).
      if (!fault) client.unbind().catch(() => {});
      end('the connection was closed');
    },
  };
}
