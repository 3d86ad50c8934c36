import { isIP } from 'node:net';
import type { CertificateFields } from './certificate.js';
import { open, type Reader } from './der-read.js';
import { TAG } from './der-write.js';
import { refusing } from './errors.js';
import { GENERAL_NAME, ipBytes } from './names.js';
import { OID } from './oids.js';

/** A leading dot, which RFC 5280 defines for URIs only, means "below" to OpenSSL, Go and Windows. */
function inDomain(name: string, base: Buffer): boolean {
  const domain = base.toString('latin1').toLowerCase();
  return domain === '' || name === domain || name.endsWith(domain.startsWith('.') ? domain : `.${domain}`);
}

/** `base` is an address followed by its mask. */
function inNetwork(address: Buffer, base: Buffer): boolean {
  if (base.length !== address.length * 2) return false;
  return address.every((byte, at) => ((byte ^ base.readUInt8(at)) & base.readUInt8(address.length + at)) === 0);
}

/** Whether a CA's name constraints (RFC 5280 4.2.1.10) allow a DNS name or an IP address below it. */
export function permitsHost(certificate: CertificateFields, host: string): boolean {
  const constraints = certificate.extensions.get(OID.nameConstraints);
  if (!constraints) return true;
  const tag = isIP(host) ? GENERAL_NAME.ip : GENERAL_NAME.dns;
  const covers = (base: Buffer) => (isIP(host) ? inNetwork(ipBytes(host), base) : inDomain(host.toLowerCase(), base));
  const basesIn = (subtrees: Reader | undefined) =>
    (subtrees?.rest(TAG.sequence) ?? []).flatMap((subtree) => subtree.optional(tag)?.content ?? []);
  return refusing('CERTIFICATE_MALFORMED', "the CA's name constraints", () => {
    const fields = open(constraints.value);
    const [permitted, excluded] = [basesIn(fields.context(0)), basesIn(fields.context(1))];
    return (permitted.length === 0 || permitted.some(covers)) && !excluded.some(covers);
  });
}
