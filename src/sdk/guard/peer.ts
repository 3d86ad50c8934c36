import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { parseCertificate, sha256Hex } from '../../../ca/index.js';
import { connectionContext } from '../../api/storage-requests.js';
import type { Subject } from '../../policy/decide/volume-access.js';
import type { RequestContext } from '../../policy/documents/statement.js';

/** The client at the other end of a connection. It is known by the hash of its certificate, never by its subject. */
export interface Peer {
  readonly hash: string;
  /** Base64 DER. */
  readonly certificate: string;
  readonly context: RequestContext;
  /** In the local modes, its records, as they were in that version of the copy. */
  subject: Subject | undefined;
  subjectVersion: number;
  /** In the local modes, uses that were noted in that round of notes: each volume, followed by its permission. */
  noted?: string[] | undefined;
  notedInRound?: number | undefined;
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
    subject: undefined,
    subjectVersion: 0,
    noted: undefined,
    notedInRound: 0,
  };
}

const names = new WeakMap<Peer, string | undefined>();

/** To be believed only once certgate has recognised the certificate as one that it issued. */
export function nameOf(peer: Peer): string | undefined {
  if (!names.has(peer)) names.set(peer, parseCertificate(Buffer.from(peer.certificate, 'base64')).commonNames[0]);
  return names.get(peer);
}
