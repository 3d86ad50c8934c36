import type { TLSSocket } from 'node:tls';
import { MOST_PERMISSION_QUESTIONS, type PermissionsAnswer, type PermissionsQuestion } from '../../api/gateway.js';
import type { Client } from '../../sdk/client/index.js';
import type { Guard, Permission } from '../../sdk/guard/index.js';
import { nameOf, type Peer, readPeer } from '../../sdk/guard/peer.js';

export interface Need {
  readonly volume: string;
  readonly permissions: readonly Permission[];
}

export interface Admission {
  readonly allowed: boolean;
  readonly reason: string;
  readonly identity?: string | undefined;
  readonly accessKeyId?: string | undefined;
  /** What is wrong with a signature. */
  readonly detail?: string | undefined;
  /** For a connection that carries many requests: whether the allow still holds at this moment. */
  isAllowed?(): boolean;
  /** Ends the review of an allow. */
  end(): void;
}

/** Someone who has shown a certificate or a signature. No method rejects: whatever goes wrong is a refusal. */
export interface Caller {
  /**
   * Decides all of `needs`, and keeps an allow under review: `lost` is called, at most once, if any of them goes before
   * `end`. With no needs, it asks only that the caller's credential and identity are in good standing.
   */
  begin(needs: readonly Need[], lost: (reason: string) => void): Promise<Admission>;
  /** Those of the volumes on which the caller has any permission, or undefined if certgate cannot be asked. */
  reachable(volumes: readonly string[]): Promise<string[] | undefined>;
}

export const UNAVAILABLE = 'AUTHORITY_UNAVAILABLE';

/** A decision that needs no review. */
export const settled = (reason: string): Admission => ({ allowed: reason === 'GRANTED', reason, end() {} });

export async function askPermissions(client: Client, all: PermissionsQuestion[]): Promise<PermissionsAnswer[]> {
  const found: PermissionsAnswer[] = [];
  for (let at = 0; at < all.length; at += MOST_PERMISSION_QUESTIONS) {
    const questions = all.slice(at, at + MOST_PERMISSION_QUESTIONS);
    const { answers } = await client.checkPermissions({ questions });
    if (answers.length !== questions.length) throw new Error('the reply does not answer each question');
    found.push(...answers);
  }
  return found;
}

export async function reachableBy(
  client: Client,
  subject: Omit<PermissionsQuestion, 'volume'>,
  volumes: readonly string[],
): Promise<string[] | undefined> {
  const questions = volumes.map((volume) => ({ ...subject, volume }));
  const answers = await askPermissions(client, questions).catch(() => undefined);
  return answers && volumes.filter((_, at) => Object.values(answers[at] ?? {}).includes('GRANTED'));
}

/** The client of a connection, known by its certificate. */
export class CertificateHolder implements Caller {
  readonly #peer: Peer | undefined;
  /** The name in the certificate, which a trusted CA has signed. It is for the log, and decides nothing. */
  readonly name: string | undefined;

  constructor(
    private readonly guard: Guard,
    private readonly socket: TLSSocket,
  ) {
    this.#peer = readPeer(socket);
    this.name = this.#peer && nameOf(this.#peer);
  }

  async begin(needs: readonly Need[], lost: (reason: string) => void): Promise<Admission> {
    if (needs.length === 0) return { ...settled(await this.#status()), identity: this.name };
    const transfers = await Promise.all(
      needs.map(({ volume, permissions }) => this.guard.begin(this.socket, volume, permissions)),
    );
    const end = () => {
      for (const transfer of transfers) transfer.end();
    };
    // A refused transfer is aborted from the start, and one may have been cut while another was being decided.
    const refused = transfers.find(({ signal }) => signal.aborted);
    if (refused) {
      end();
      return { ...settled(refused.signal.reason.reason), identity: this.name };
    }
    for (const { signal } of transfers) {
      signal.addEventListener('abort', () => {
        end();
        if (signal.reason.reason !== 'CONNECTION_CLOSED') lost(signal.reason.reason);
      });
    }
    const isAllowed = () => transfers.every((transfer) => transfer.isAllowed());
    return { allowed: true, reason: 'GRANTED', identity: this.name, isAllowed, end };
  }

  async reachable(volumes: readonly string[]): Promise<string[] | undefined> {
    if (!this.#peer) return [];
    const { hash: certificateHash, context } = this.#peer;
    return reachableBy(this.guard.client, { certificateHash, context } as PermissionsQuestion, volumes);
  }

  async #status(): Promise<string> {
    if (!this.#peer) return 'NO_CERTIFICATE';
    const reply = await this.guard.client.checkStanding({ hashes: [this.#peer.hash] }).catch(() => undefined);
    const [fault = UNAVAILABLE] = reply?.faults ?? [];
    return fault ?? 'GRANTED';
  }
}

/** Tries for `full` access, and else for reading alone. */
export async function beginFullOrReadOnly(
  caller: Caller,
  full: Need,
  lost: (reason: string) => void,
): Promise<Admission & { readonly readOnly: boolean }> {
  const admission = await caller.begin([full], lost);
  // An outage says nothing about the caller, and must not leave a writer on a read-only connection.
  if (admission.allowed || admission.reason === UNAVAILABLE) return { ...admission, readOnly: false };
  return { ...(await caller.begin([{ volume: full.volume, permissions: ['read'] }], lost)), readOnly: true };
}

const NEXT_STEPS: Readonly<Record<string, string>> = {
  [UNAVAILABLE]: 'certgate cannot be reached; try again shortly',
  NO_CERTIFICATE: 'show a client certificate from certgate, or sign with an access key',
  READ_ONLY: 'storage is read-only for now; see `certgate storage read-only`',
  VOLUME_UNKNOWN: 'certgate has no volume of this name; a manager can create it',
};

/** For the client's own eyes. */
export function explain({ reason, detail }: Admission): string {
  return `${reason}: ${detail ?? NEXT_STEPS[reason] ?? 'access is refused; `certgate access check` says why'}`;
}
