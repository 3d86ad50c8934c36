import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { parseCertificate, sha256Hex } from '../../../ca/index.js';
import { connectionContext } from '../../api/storage-requests.js';
import type { Subject } from '../../policy/decide/volume-access.js';
import type { RequestContext } from '../../policy/documents/statement.js';
import type { Permission } from '../../policy/model/records.js';

/** The client at the other end of a connection. It is known by the hash of its certificate, never by its subject. */
export interface Peer {
  readonly hash: string;
  /** Base64 DER. */
  readonly certificate: string;
  readonly context: RequestContext;
  /** In the local modes. Only `PeerCache` knows whether it is still current. */
  cached: Cached | undefined;
}

/** A peer's records and requests, as of one version of the entities and one round of the notes of use. */
export interface Cached {
  readonly version: number;
  readonly stripe: number;
  readonly round: number;
  readonly subject: Subject;
  /** Undefined if the certificate is unknown. */
  readonly name: string | undefined;
  readonly hasDocuments: boolean;
  readonly asked: Asked[];
}

export interface Asked {
  readonly volume: string;
  readonly permission: Permission;
  /** It has been allowed, and noted as a use. */
  noted: boolean;
  /** The answer: the grant that allows it, if any. That holds until `keptUntil`, by certgate's clock. */
  grantId: string | undefined;
  keptUntil: number;
}

/** A TCP connection that has been reset keeps its own address and loses the client's. A Unix socket has neither. */
export function hasLostAddress(socket: Socket): boolean {
  return socket.remoteAddress === undefined && socket.localAddress !== undefined;
}

/** Undefined for an anonymous client. */
export function readPeer(socket: Socket): Peer | undefined {
  // `authorized` alone proves nothing: it is also true for a resumed session that never had a certificate.
  const der = socket instanceof TLSSocket && socket.authorized ? socket.getPeerX509Certificate()?.raw : undefined;
  if (!der) return undefined;
  return {
    hash: sha256Hex(der),
    certificate: der.toString('base64'),
    context: connectionContext(socket.remoteAddress),
    cached: undefined,
  };
}

const names = new WeakMap<Peer, string | undefined>();

/** To be believed only once certgate has recognised the certificate as one that it issued. */
export function nameOf(peer: Peer): string | undefined {
  if (!names.has(peer)) names.set(peer, parseCertificate(Buffer.from(peer.certificate, 'base64')).commonNames[0]);
  return names.get(peer);
}
