import type { Socket } from 'node:net';
import { parseAddress } from '../../policy/documents/conditions/addresses.js';

export function addressOf({ remoteAddress }: Socket): string | null {
  return remoteAddress?.startsWith('::ffff:') ? remoteAddress.slice('::ffff:'.length) : (remoteAddress ?? null);
}

/** One IPv6 customer has a whole /64. */
export function networkOf(address: string | null): string {
  if (!address?.includes(':')) return address ?? '';
  const parsed = parseAddress(address.replace(/%.*/, ''));
  if (parsed?.width !== 128) return address;
  return [112n, 96n, 80n, 64n].map((shift) => ((parsed.bits >> shift) & 0xffffn).toString(16)).join(':');
}
