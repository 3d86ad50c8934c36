import type { Socket } from 'node:net';

export function addressOf({ remoteAddress }: Socket): string | null {
  return remoteAddress?.startsWith('::ffff:') ? remoteAddress.slice('::ffff:'.length) : (remoteAddress ?? null);
}
