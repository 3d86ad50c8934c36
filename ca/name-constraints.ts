import { isIP } from 'node:net';
import type { CertificateFields } from './certificate.js';
import { open, type Reader } from './der-read.js';
import { TAG } from './der-write.js';
import { attributeValues, isWithin } from './distinguished-names.js';
import { DerError, refusing } from './errors.js';
import { GENERAL_NAME, ipBytes, ipText, leafName } from './names.js';
import { OID } from './oids.js';

// RFC 5280 4.2.1.10. Where verifiers differ, the strictest is followed, since a certificate has to work with them all.

/** A GeneralName, or the base of a subtree. */
interface Name {
  readonly tag: number;
  readonly content: Buffer;
}

interface Constraints {
  readonly permitted: readonly Name[];
  readonly excluded: readonly Name[];
}

const lowerCase = (bytes: Buffer): string => bytes.toString('latin1').toLowerCase();

/** A leading dot, which RFC 5280 defines for URIs only, means "below" to OpenSSL, Go and Windows. */
function inDomain(name: string, domain: string): boolean {
  return domain === '' || name === domain || name.endsWith(domain.startsWith('.') ? domain : `.${domain}`);
}

/** For mail addresses and URIs, a base without a leading dot is one host. */
const onHost = (host: string, base: string): boolean =>
  base === '' || (base.startsWith('.') ? host.endsWith(base) : host === base);

/** `base` is an address followed by its mask. */
function inNetwork(address: Buffer, base: Buffer): boolean {
  if (base.length !== address.length * 2) return false;
  return address.every((byte, at) => ((byte ^ base.readUInt8(at)) & base.readUInt8(address.length + at)) === 0);
}

const COVERS: Record<number, (name: Buffer, base: Buffer) => boolean> = {
  [GENERAL_NAME.dns]: (name, base) => inDomain(lowerCase(name), lowerCase(base)),
  [GENERAL_NAME.ip]: inNetwork,
  [GENERAL_NAME.directory]: isWithin,
  [GENERAL_NAME.uri]: (name, base) => onHost(URL.parse(lowerCase(name))?.hostname ?? '', lowerCase(base)),
  [GENERAL_NAME.email]: (name, base) =>
    lowerCase(name) === lowerCase(base) || onHost(lowerCase(name).replace(/.*@/s, ''), lowerCase(base)),
};

function basesIn(subtrees: Reader | undefined): Name[] {
  return (subtrees?.rest(TAG.sequence) ?? []).map((subtree) => {
    const { tag, content } = subtree.any();
    const minimum = subtree.peek() === 0x80 ? subtree.smallInteger(0x80) : 0;
    if (minimum !== 0 || !subtree.done) throw new DerError('a subtree has a minimum or a maximum');
    return { tag, content };
  });
}

const parsed = new WeakMap<CertificateFields, Constraints>();

function constraintsOf(ca: CertificateFields): Constraints | undefined {
  const extension = ca.extensions.get(OID.nameConstraints);
  if (extension && !parsed.has(ca)) {
    const fields = open(extension.value);
    parsed.set(ca, { permitted: basesIn(fields.context(0)), excluded: basesIn(fields.context(1)) });
  }
  return parsed.get(ca);
}

/** A wildcard stands for an excluded name too, if that lies one label below its domain. */
function wildcardReaches({ tag, content }: Name, base: Name): boolean {
  const name = tag === GENERAL_NAME.dns ? lowerCase(content) : '';
  return name.startsWith('*.') && lowerCase(base.content).replace(/^[^.]+/, '*') === name;
}

function allows({ permitted, excluded }: Constraints, name: Name): boolean {
  const ofItsForm = (bases: readonly Name[]) => bases.filter(({ tag }) => tag === name.tag);
  const [within, outside] = [ofItsForm(permitted), ofItsForm(excluded)];
  const covers = COVERS[name.tag];
  // A constraint that cannot be applied to a name of its form voids the certificate.
  if (!covers) return within.length + outside.length === 0;
  const covered = (base: Name) => covers(name.content, base.content);
  if (outside.some((base) => covered(base) || wildcardReaches(name, base))) return false;
  return within.length === 0 || within.some(covered);
}

function firstForbidden(ca: CertificateFields, names: () => Name[]): Name | undefined {
  return refusing('CERTIFICATE_MALFORMED', "the CA's name constraints", () => {
    const constraints = constraintsOf(ca);
    return constraints && names().find((name) => !allows(constraints, name));
  });
}

const textName = (tag: number, text: string): Name => ({ tag, content: Buffer.from(text) });

const hostName = (host: string): Name =>
  isIP(host) ? { tag: GENERAL_NAME.ip, content: ipBytes(host) } : textName(GENERAL_NAME.dns, host);

const HOST_LABEL = '(?!-)[a-z0-9_-]+(?<!-)';
const READS_AS_HOST = new RegExp(`^${HOST_LABEL}(?:\\.${HOST_LABEL})+$`, 'i');

/** OpenSSL holds the CN of a leaf without a DNS name to the constraints on hosts, if it has two labels or more. */
const hostsInCommonNames = (commonNames: readonly string[]): Name[] =>
  commonNames.filter((name) => READS_AS_HOST.test(name)).map((name) => textName(GENERAL_NAME.dns, name));

function namesOf(certificate: CertificateFields): Name[] {
  const { subject, extensions, isCa, dnsNames, commonNames } = certificate;
  const alternatives = extensions.get(OID.subjectAltName);
  return [
    { tag: GENERAL_NAME.directory, content: subject },
    ...attributeValues(subject, OID.emailAddress).map((address) => textName(GENERAL_NAME.email, address)),
    ...(alternatives ? open(alternatives.value).rest() : []),
    ...(isCa || dnsNames.length > 0 ? [] : hostsInCommonNames(commonNames)),
  ];
}

function describe({ tag, content }: Name): string {
  if (tag === GENERAL_NAME.directory) return 'its subject';
  if (tag === GENERAL_NAME.ip && [4, 16].includes(content.length)) return `the address ${ipText(content)}`;
  return tag in COVERS ? `the name ${JSON.stringify(content.toString('latin1', 0, 253))}` : 'one of its names';
}

export const hasNameConstraints = (ca: CertificateFields): boolean => ca.extensions.has(OID.nameConstraints);

/** Which of a certificate's names the constraints of a CA above it forbid, in words. */
export function forbiddenName(ca: CertificateFields, certificate: CertificateFields): string | undefined {
  const name = firstForbidden(ca, () => namesOf(certificate));
  return name && describe(name);
}

/** Whether a CA's name constraints allow a DNS name or an IP address below it. */
export const permitsHost = (ca: CertificateFields, host: string): boolean =>
  !firstForbidden(ca, () => [hostName(host)]);

/** Whether they allow a client certificate that has this common name and no other name. */
export const permitsClient = (ca: CertificateFields, commonName: string): boolean =>
  !firstForbidden(ca, () => [
    { tag: GENERAL_NAME.directory, content: leafName(commonName) },
    ...hostsInCommonNames([commonName]),
  ]);
