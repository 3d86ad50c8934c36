import type { Socket } from 'node:net';

export function addressOf({ remoteAddress }: Socket): string | null {
  return remoteAddress?.startsWith('::ffff:') ? remoteAddress.slice('::ffff:'.length) : (remoteAddress ?? null);
}

/** One IPv6 customer has a whole /64. */
export function networkOf(address: string | null): string {
  if (!address?.includes(':')) return address ?? '';
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}
