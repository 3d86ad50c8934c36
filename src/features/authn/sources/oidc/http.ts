import type { CustomFetchOptions } from 'openid-client';
import { Agent, type Dispatcher, EnvHttpProxyAgent, fetch, type RequestInit } from 'undici';
import { isLoopback, socketHost } from '../../../../api/loopback.js';
import type { OidcSettings } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';
import { networkFault, verifiedTls } from '../transport.js';

const MAX_REPLY_BYTES = 2 * 1024 * 1024;

export type Fetch = (url: string, options?: Partial<CustomFetchOptions>) => Promise<Response>;

/** An address that the provider names is HTTPS, or else on loopback like the provider itself. */
export function requireSafeUrl(settings: OidcSettings, address: string): string {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const plainIssuer = new URL(settings.issuer).protocol === 'http:';
  if (
    url?.protocol === 'https:' ||
    (plainIssuer && url?.protocol === 'http:' && isLoopback(socketHost(url.hostname)))
  ) {
    return url.href;
  }
  throw new SourceError('unavailable', `the provider names ${address}, which is not an HTTPS address`);
}

/** People often leave the scheme out. */
function proxyIn(...variables: string[]): string {
  const value = variables.map((name) => process.env[name]?.trim()).find(Boolean) ?? '';
  return value === '' || value.includes('://') ? value : `http://${value}`;
}

/** HTTPS goes through HTTPS_PROXY, unless NO_PROXY names the host. Plain HTTP is for loopback, and never leaves it. */
function dispatcherFor(settings: OidcSettings): Dispatcher {
  // Connections are not kept, so a provider that is no longer used leaves nothing to close.
  const options = { connect: verifiedTls(settings.caCertificate), pipelining: 0 };
  const httpsProxy = proxyIn('https_proxy', 'HTTPS_PROXY');
  if (httpsProxy === '') return new Agent(options);
  // The URL parser's message would quote a password.
  if (!URL.canParse(httpsProxy)) throw new SourceError('unavailable', 'HTTPS_PROXY is not a URL');
  return new EnvHttpProxyAgent({ ...options, httpProxy: '', httpsProxy });
}

/** Reads each reply whole, within the deadline and a size limit, and follows no redirect. */
export function providerFetch(settings: OidcSettings): Fetch {
  let dispatcher: Dispatcher | undefined;
  return async (address, { method, headers, body } = {}) => {
    const url = requireSafeUrl(settings, address);
    dispatcher ??= dispatcherFor(settings);
    const signal = AbortSignal.timeout(settings.timeoutSeconds * 1000);
    try {
      const options = { method, headers, body: body as RequestInit['body'], dispatcher, signal };
      const reply = await fetch(url, { ...options, redirect: 'manual' });
      const chunks: Uint8Array[] = [];
      let size = 0;
      for await (const chunk of reply.body ?? []) {
        size += chunk.length;
        if (size > MAX_REPLY_BYTES) throw new Error('the reply is too large');
        chunks.push(chunk);
      }
      if (reply.status >= 500 || reply.status === 429) throw new Error(`it answers HTTP ${reply.status}`);
      return new Response(size > 0 ? Buffer.concat(chunks) : null, {
        status: reply.status,
        headers: [...reply.headers],
      });
    } catch (error) {
      const why = signal.aborted ? `no answer within ${settings.timeoutSeconds} s` : networkFault(error);
      throw new SourceError('unavailable', `cannot use ${url}: ${why}`);
    }
  };
}
