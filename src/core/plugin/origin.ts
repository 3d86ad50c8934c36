import { type Config, listenerUrls, ownHostnames } from '../config/config.js';
import type { Incoming } from './route.js';

/** The address at which the client reached a TLS listener, maybe by a load balancer's port. A foreign Host is not believed. */
export function ownOrigin(config: Config, { listener, headers }: Pick<Incoming, 'listener' | 'headers'>): string {
  const claimed = `https://${headers.host}`;
  const url = URL.canParse(claimed) ? new URL(claimed) : undefined;
  const ours = url && ownHostnames(config).includes(url.hostname.replace(/^\[|\]$/g, ''));
  return ours ? url.origin : new URL(listenerUrls(config)[listener]).origin;
}
