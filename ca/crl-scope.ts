import type { CertificateInfo } from './certificate.js';
import { open, type Reader } from './der-read.js';
import { contextTag } from './der-write.js';
import { sameName } from './distinguished-names.js';
import { refusing } from './errors.js';
import { type Extension, readExtensions } from './extensions.js';
import { GENERAL_NAME } from './names.js';
import { OID } from './oids.js';
import { openEnvelope } from './signature.js';

type Name = Pick<Reader, 'tag' | 'content'>;

/** An issuing distribution point (RFC 5280 5.2.5). */
export interface CrlScope {
  readonly names: readonly Name[] | undefined;
  readonly onlyLeaves: boolean;
  readonly onlyCas: boolean;
  readonly onlySomeReasons: boolean;
  readonly indirect: boolean;
  readonly onlyAttributes: boolean;
}

/** A DistributionPointName is a list of names, or one RDN under the issuer's name, which is compared as it stands. */
const namesIn = (point: Reader | undefined): Name[] | undefined => point && (point.context(0) ?? point).rest();

export function scopeIn(extensions: Map<string, Extension>): CrlScope | undefined {
  const extension = extensions.get(OID.issuingDistributionPoint);
  if (!extension) return undefined;
  const fields = open(extension.value);
  const scope = {
    names: namesIn(fields.context(0)),
    onlyLeaves: fields.flag(0x81),
    onlyCas: fields.flag(0x82),
    onlySomeReasons: fields.optional(0x83) !== undefined,
    indirect: fields.flag(0x84),
    onlyAttributes: fields.flag(0x85),
  };
  fields.end();
  return scope;
}

/** RFC 5280 6.3.3: those that it lists for complete CRLs of its issuer, and the issuer's own names. */
function distributionPointsOf({ extensions, issuer }: CertificateInfo): Name[] {
  const members = (id: string) => {
    const extension = extensions.get(id);
    return extension ? open(extension.value).rest() : [];
  };
  const listed = members(OID.crlDistributionPoints).flatMap((point) => {
    const names = namesIn(point.context(0));
    return names && point.done ? names : [];
  });
  return [...listed, { tag: GENERAL_NAME.directory, content: issuer }, ...members(OID.issuerAltName)];
}

const sameGeneralName = (one: Name, other: Name): boolean =>
  one.tag === other.tag &&
  (one.tag === GENERAL_NAME.directory ? sameName(one.content, other.content) : one.content.equals(other.content));

/** Whether a CRL of the certificate's issuer would list it if it were revoked (RFC 5280 6.3.3 (b)). It reads no entry. */
export function crlCovers(crl: Uint8Array, certificate: CertificateInfo): boolean {
  return refusing('CRL_MALFORMED', 'the CRL', () => {
    const last = openEnvelope(crl).body.rest().at(-1);
    const scope = last?.tag === contextTag(0) ? scopeIn(readExtensions(last.last())) : undefined;
    if (!scope) return true;
    if (certificate.isCa ? scope.onlyLeaves : scope.onlyCas) return false;
    const points = distributionPointsOf(certificate);
    return scope.names?.some((name) => points.some((point) => sameGeneralName(name, point))) ?? true;
  });
}
