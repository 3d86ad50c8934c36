export { type CertificateInfo, type Issuer, loadIssuer, parseCertificate } from './certificate.js';
export { isIssuedBy, leafFault, verifyCaChain } from './chain.js';
export {
  buildCrl,
  type CrlEntry,
  type CrlInfo,
  type CrlRequest,
  nextCrlNumber,
  parseCrl,
  parseCrlIfBy,
} from './crl.js';
export { crlCovers } from './crl-scope.js';
export { createCaCsr, createCsr, readCsr, type VerifiedCsr } from './csr.js';
export { type CaCurve, curveParameters, digestSigner, spkiOfPoint } from './digest-signer.js';
export { sameName } from './distinguished-names.js';
export { CaError, type CaErrorCode } from './errors.js';
export { type CertificateDescription, inspectCertificate } from './inspect.js';
export {
  backdated,
  createIntermediate,
  createRoot,
  crossSign,
  type IssuedCertificate,
  issueLeaf,
  type LeafRequest,
  type LeafUsage,
} from './issue.js';
export { encryptPrivateKey } from './key-export.js';
export { generateKey, KEY_TYPES, type KeyType, spkiOf } from './keys.js';
export { hasNameConstraints, permitsClient, permitsHost } from './name-constraints.js';
export { isDnsName } from './names.js';
export {
  buildOcspResponse,
  delegateOcsp,
  type OcspAnswer,
  type OcspErrorStatus,
  type OcspId,
  type OcspRequest,
  type OcspResponder,
  type OcspStatus,
  ocspError,
  ocspIdMatches,
  parseOcspRequest,
} from './ocsp.js';
export { decodeText, readCertificates, readCrls, readEnclosedCrls, readPrivateKey, sha256Hex, toPem } from './pem.js';
export { encodeCertsOnly } from './pkcs7.js';
export { exportPkcs12, type Pkcs12Request } from './pkcs12.js';
export { REVOCATION_REASONS, type RevocationReason, reasonOfCode } from './reasons.js';
export { parseSerial } from './serial.js';
export { keySigner, type Signer } from './signer.js';
