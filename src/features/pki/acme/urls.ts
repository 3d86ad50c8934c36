import type { Config } from '../../../core/config/config.js';
import { ownOrigin } from '../../../core/plugin/origin.js';

export const PATHS = {
  directory: '/acme/directory',
  newNonce: '/acme/new-nonce',
  newAccount: '/acme/new-account',
  newOrder: '/acme/new-order',
  revokeCert: '/acme/revoke-cert',
  keyChange: '/acme/key-change',
  renewalInfo: '/acme/renewal-info',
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

/** URLs under the Host that the client used, if that is one of our names, and else under our first name. */
export function urlsFor(config: Config, host?: string): Urls {
  const origin = ownOrigin(config, { listener: 'public', headers: { host } });
  return {
    origin,
    to: (resource, id = '', index = 0) => origin + PATHS[resource].replace('{id}', id).replace('{index}', `${index}`),
  };
}

/** The host is left aside: an account made under one of our names is the same under the others. */
export function accountIdIn(url: string): string | undefined {
  return /^https:\/\/[^/]+\/acme\/account\/([\w-]+)$/.exec(url)?.[1];
}
