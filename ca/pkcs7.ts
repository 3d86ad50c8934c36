import { context, integer, sequence, setOf } from './der-write.js';
import { OID_DER } from './oids.js';

/** A SignedData with no content and no signer (RFC 5272 4.1), as DER. The certificates keep their order. */
export function encodeCertsOnly(certificates: readonly Uint8Array[]): Buffer {
  const signedData = sequence(integer(1), setOf(), sequence(OID_DER.data), context(0, ...certificates), setOf());
  return sequence(OID_DER.signedData, context(0, signedData));
}
