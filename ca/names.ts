import { isIP, SocketAddress } from 'node:net';
import { open, type Reader } from './der-read.js';
import { element, sequence, setOf, TAG, utf8String } from './der-write.js';
import { CaError } from './errors.js';
import { OID, OID_DER } from './oids.js';

/** RFC 5280 4.2.1.6 */
export const GENERAL_NAME = { email: 0x81, dns: 0x82, directory: 0xa4, uri: 0x86, ip: 0x87 } as const;

const attribute = (type: Buffer, value: string): Buffer => setOf(sequence(type, utf8String(value)));

/** RFC 5280 appendix A: ub-common-name is 64 characters. */
export const isCommonName = (text: string): boolean => /^[^\p{Cc}\p{Surrogate}]{1,64}$/u.test(text);

function commonNameAttribute(commonName: string): Buffer {
  if (!isCommonName(commonName)) {
    throw new CaError('NAME_MALFORMED', 'a common name has 1 to 64 characters and no control characters');
  }
  return attribute(OID_DER.commonName, commonName);
}

export const leafName = (commonName: string): Buffer => sequence(commonNameAttribute(commonName));

/** The organization keeps a CA's subject apart from every leaf's, whatever an identity is called. */
export const caName = (commonName: string): Buffer =>
  sequence(attribute(OID_DER.organization, 'certgate'), commonNameAttribute(commonName));

/** Every CN of a Name, those inside multi-valued RDNs included. */
export function readCommonNames(name: Reader): string[] {
  const commonNames: string[] = [];
  for (const rdn of name.rest(TAG.set)) {
    for (const pair of rdn.rest(TAG.sequence)) {
      if (pair.oid() === OID.commonName) commonNames.push(pair.text());
      else pair.any();
      pair.end();
    }
  }
  return commonNames;
}

const DNS_NAME = /^(?:\*\.)?(?:(?!-)[a-z0-9_-]{1,63}(?<!-)\.)*(?!-|\d+$)[a-z0-9_-]{1,63}(?<!-)$/i;

/** ASCII labels with no final dot, and at most a whole-label wildcard in front. An IP address is not one. */
export const isDnsName = (text: string): boolean => text.length <= 253 && DNS_NAME.test(text);

export function ipBytes(address: string): Buffer {
  const family = address.includes('%') ? 0 : isIP(address);
  if (family === 0) throw new CaError('NAME_MALFORMED', 'an IP address is not valid');
  if (family === 4) return Buffer.from(address.split('.').map(Number));
  const groupBytes = (group: string): Buffer =>
    group.includes('.') ? ipBytes(group) : Buffer.from(group.padStart(4, '0'), 'hex');
  const [head, tail] = address
    .split('::')
    .map((half) => Buffer.concat(half.split(':').filter(Boolean).map(groupBytes)));
  const bytes = Buffer.alloc(16);
  head?.copy(bytes);
  tail?.copy(bytes, 16 - tail.length);
  return bytes;
}

export function ipText(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return new SocketAddress({ address: bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:'), family: 'ipv6' }).address;
}

/** GeneralNames, or undefined when there are none. */
export function altNames(dnsNames: readonly string[] = [], ipAddresses: readonly string[] = []): Buffer | undefined {
  if (dnsNames.length + ipAddresses.length === 0) return undefined;
  if (!dnsNames.every(isDnsName)) {
    throw new CaError(
      'NAME_MALFORMED',
      'a DNS name is not valid: use ASCII labels (punycode for others), no final dot',
    );
  }
  const unique = (names: readonly string[]): string[] => [...new Set(names.map((name) => name.toLowerCase()))];
  return element(TAG.sequence, [
    ...unique(dnsNames).map((name) => element(GENERAL_NAME.dns, [Buffer.from(name)])),
    ...unique(ipAddresses).map((address) => element(GENERAL_NAME.ip, [ipBytes(address)])),
  ]);
}

export interface AltNames {
  dnsNames: string[];
  ipAddresses: string[];
  /** How many names are not DNS names, IP addresses included. */
  otherSanCount: number;
}

export function readAltNames(values: Buffer[]): AltNames {
  const names: AltNames = { dnsNames: [], ipAddresses: [], otherSanCount: 0 };
  for (const { tag, content } of values.flatMap((value) => open(value).rest())) {
    if (tag === GENERAL_NAME.dns) names.dnsNames.push(content.toString('latin1'));
    else names.otherSanCount++;
    if (tag === GENERAL_NAME.ip && [4, 16].includes(content.length)) names.ipAddresses.push(ipText(content));
  }
  return names;
}
