import { isIPv6 } from 'node:net';
import { type Config, listenerUrls, ownHostnames } from '../config/config.js';

export const PATHS = {
  directory: '/acme/directory',
  newNonce: '/acme/new-nonce',
  newAccount: '/acme/new-account',
  newOrder: '/acme/new-order',
  revokeCert: '/acme/revoke-cert',
  keyChange: '/acme/key-change',
  account: '/acme/account/{id}',
  orders: '/acme/account/{id}/orders',
  order: '/acme/order/{id}',
  finalize: '/acme/order/{id}/finalize',
  authorization: '/acme/order/{id}/authz/{index}',
  certificate: '/acme/certificate/{id}',
} as const;

export interface Urls {
  readonly origin: string;
  to(resource: keyof typeof PATHS, id?: string, index?: number): string;
}

function parseHost(host: string | undefined): URL | undefined {
  const plain = host !== undefined && /^[\w.:[\]-]+$/.test(host) && URL.canParse(`https://${host}`);
  return plain ? new URL(`https://${host}`) : undefined;
}

/**
 * URLs under the Host that the client used, if that is one of our names, and else under our first name. Any port is
 * taken, since a load balancer has its own.
 */
export function urlsFor(config: Config, host?: string): Urls {
  const used = parseHost(host);
  const isUsed = (name: string) => parseHost(isIPv6(name) ? `[${name}]` : name)?.hostname === used?.hostname;
  const { origin } = used && ownHostnames(config).some(isUsed) ? used : new URL(listenerUrls(config).public);
  return {
    origin,
    to: (resource, id = '', index = 0) => origin + PATHS[resource].replace('{id}', id).replace('{index}', `${index}`),
  };
}

/** The host is left aside: an account made under one of our names is the same under the others. */
export function accountIdIn(url: string): string | undefined {
  return /^https:\/\/[^/]+\/acme\/account\/([\w-]+)$/.exec(url)?.[1];
}
