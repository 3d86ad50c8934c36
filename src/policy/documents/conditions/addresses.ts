export interface Address {
  readonly width: 32 | 128;
  readonly bits: bigint;
}

export interface Network extends Address {
  readonly prefix: number;
}

/** No leading zeros: some parsers read `010` as octal. */
const SMALL_NUMBER = /^(?:0|[1-9]\d{0,2})$/;

function parseIpv4(text: string): bigint | undefined {
  const octets = text.split('.');
  if (octets.length !== 4 || !octets.every((octet) => SMALL_NUMBER.test(octet) && Number(octet) < 256))
    return undefined;
  return octets.reduce((bits, octet) => (bits << 8n) | BigInt(octet), 0n);
}

/** RFC 4291 section 2.2. */
function parseIpv6(text: string): bigint | undefined {
  const tailStart = text.lastIndexOf(':') + 1;
  const tail = parseIpv4(text.slice(tailStart));
  const halves = (tail === undefined ? text : `${text.slice(0, tailStart)}0:0`).split('::');
  const [left = [], right = []] = halves.map((half) => (half === '' ? [] : half.split(':')));
  const omitted = 8 - left.length - right.length;
  if (halves.length > 2 || (halves.length === 2 ? omitted < 1 : omitted !== 0)) return undefined;
  const groups = [...left, ...Array<string>(omitted).fill('0'), ...right];
  if (!groups.every((group) => /^[\da-f]{1,4}$/i.test(group))) return undefined;
  return groups.reduce((bits, group) => (bits << 16n) | BigInt(`0x${group}`), 0n) | (tail ?? 0n);
}

/** An address or a CIDR block. A dual-stack socket reports IPv4 as `::ffff:a.b.c.d`, so that form is IPv4. */
export function parseNetwork(text: string): Network | undefined {
  const [address = '', length, extra] = text.split('/');
  const width = address.includes(':') ? 128 : 32;
  const bits = width === 128 ? parseIpv6(address) : parseIpv4(address);
  if (bits === undefined || extra !== undefined || (length !== undefined && !SMALL_NUMBER.test(length)))
    return undefined;
  const prefix = Number(length ?? width);
  if (prefix > width) return undefined;
  if (bits >> 32n === 0xffffn && prefix >= 96) return { width: 32, bits: bits & 0xffffffffn, prefix: prefix - 96 };
  return { width, bits, prefix };
}

/** One address. The zone of a link-local one (`fe80::1%eth0`) is dropped. */
export function parseAddress(text: string): Address | undefined {
  if (text.includes('/')) return undefined;
  return parseNetwork(text.includes(':') ? text.replace(/%[\w.-]+$/, '') : text);
}

export function contains(network: Network, address: Address): boolean {
  const hostBits = BigInt(network.width - network.prefix);
  return network.width === address.width && network.bits >> hostBits === address.bits >> hostBits;
}
