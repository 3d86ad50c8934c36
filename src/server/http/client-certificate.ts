import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { sha256Hex } from '../../../ca/index.js';
import type { Caller } from '../../core/callers/caller.js';
import { certificateCredential } from '../../core/callers/certificate-credential.js';
import { forbidden, invalid, unauthenticated } from '../../core/errors/refusal.js';
import type { Incoming } from '../../core/plugin/route.js';
import type { Entities } from '../../policy/model/entities.js';

const callers = new WeakMap<Socket, Caller>();

/**
 * Who is at the other end of an mTLS connection. The certificate is found by its hash, so only one that we issued, byte
 * for byte, names an identity: nothing rests on reading its subject. Whether it still counts is for `admit` to say.
 */
export function callerOnConnection(entities: Entities, socket: Socket, address: string | null): Caller {
  const known = callers.get(socket);
  if (known) return known;
  // Not getPeerX509Certificate, which parses the whole chain again. `raw` is missing if the peer showed none.
  const der: Buffer | undefined =
    socket instanceof TLSSocket && socket.authorized ? socket.getPeerCertificate()?.raw : undefined;
  const certificate = der && entities.certificates.find('hash', sha256Hex(der));
  if (certificate?.usage !== 'client') {
    throw unauthenticated('CERTIFICATE_UNKNOWN', 'the client certificate was not issued to any identity here');
  }
  const caller = { identityId: certificate.identityId, credential: certificateCredential(certificate), address };
  callers.set(socket, caller);
  return caller;
}

export function refuseStrayCredentials({ headers }: Incoming): void {
  if (headers.authorization !== undefined) {
    throw invalid(
      'AUTHORIZATION_ON_MTLS',
      'the certificate is the credential here; send Authorization to the public port',
    );
  }
  // A browser shows its client certificate on behalf of whichever page asks.
  if (headers.origin !== undefined) throw forbidden('CROSS_SITE', 'web pages cannot call the mTLS listener');
}
