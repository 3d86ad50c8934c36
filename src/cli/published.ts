import {
  CaError,
  type CertificateInfo,
  type CrlInfo,
  isIssuedBy,
  parseCertificate,
  parseCrl,
  readCertificates,
  readCrls,
} from '../../ca/index.js';
import { CliError } from './exit.js';

// What the server publishes for verifiers.

export const BUNDLE_PATH = '/pki/ca.pem';
export const CRLS_PATH = '/pki/crls.pem';

export type CrlSet = readonly (CrlInfo & { readonly issuer: CertificateInfo })[];

export const casIn = (bundle: Uint8Array | string): CertificateInfo[] => readCertificates(bundle).map(parseCertificate);

/** Refuses the lot unless a CA of the bundle signed each. */
export function readCrlSet(crls: Uint8Array, bundle: Uint8Array | string): CrlSet {
  const cas = casIn(bundle);
  return readCrls(crls).map((der) => {
    for (const issuer of cas) {
      try {
        return { ...parseCrl(der, issuer), issuer };
      } catch (error) {
        if (!(error instanceof CaError && error.code === 'CRL_WRONG_ISSUER')) throw error;
      }
    }
    throw new CliError('a CRL is not signed by any CA in the trust bundle');
  });
}

/** What the CRLs say of a certificate. Undefined if its issuer has none here. */
export function statusIn(certificate: CertificateInfo, crls: CrlSet): 'good' | 'onHold' | 'revoked' | undefined {
  const crl = crls.find(({ issuer }) => isIssuedBy(certificate, issuer));
  const entry = crl?.entries.find(({ serial }) => serial === certificate.serial);
  if (!entry) return crl && 'good';
  return entry.reason === 'certificateHold' ? 'onHold' : 'revoked';
}

/** Whether a certificate is revoked or on hold. Undefined if its issuer has no CRL here. */
export function isListed(certificate: CertificateInfo, crls: CrlSet): boolean | undefined {
  const status = statusIn(certificate, crls);
  return status && status !== 'good';
}
