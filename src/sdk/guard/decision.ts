import { requestContext } from '../../api/checks.js';
import { volumeName } from '../../api/fields.js';
import { parseJson } from '../../api/json.js';
import type { Rule } from '../../policy/decide/evaluator.js';
import type { Reason } from '../../policy/decide/volume-access.js';
import type { RequestContext } from '../../policy/documents/statement.js';
import type { Permission } from '../../policy/model/records.js';
import type { Peer } from './peer.js';

/** The reasons of the check route, and three that only a guard can have. */
export type GuardReason = Reason | 'NO_CERTIFICATE' | 'AUTHORITY_UNAVAILABLE' | 'CONNECTION_CLOSED';

export interface GuardDecision {
  readonly allowed: boolean;
  readonly reason: GuardReason;
  /** The rule that decided. */
  readonly policy?: Rule | undefined;
  /** The client's name. Given with an allow only. */
  readonly identity?: string | undefined;
}

export interface Question {
  readonly volume: string;
  readonly permission: Permission;
  readonly context: RequestContext;
}

/** What the modes have in common. */
export interface Judge {
  /** Makes the first contact with certgate. */
  start(): Promise<void>;
  /** Says what is left to say to certgate. Never rejects. */
  stop?(): Promise<unknown>;
  /** If the client's certificate may be too new to be known here: a wait for that, which says whether it succeeded. */
  catchUpFor?(peer: Peer): Promise<boolean> | undefined;
  /** Never throws or rejects: a failure is a denial. */
  decide(peer: Peer, question: Question): GuardDecision | Promise<GuardDecision>;
  /** Those of the certificates, by hash, that can have no access at all. */
  faults(hashes: readonly string[]): Promise<Map<string, Reason>>;
  /** How long an allow that was asked for at that time may keep a transfer going. Both are by `performance.now()`. */
  goodUntil(askedAt: number): number;
}

const CONNECTION_KEYS = ['aws:SourceIp', 'aws:SecureTransport'];

export const deny = (reason: GuardReason): GuardDecision => ({ allowed: false, reason });

/** Stands for a name that no volume can have, and that might get a whole batch refused. */
const NO_SUCH_VOLUME = '(malformed)';

export const nameToSend = (volume: string): string => volumeName.safeParse(volume).data ?? NO_SUCH_VOLUME;

/**
 * The connection's context with the service's over it, as the check route would receive it, so that all modes read
 * the same. Undefined if that route would refuse it, or if it blanks the address, which would skip a Deny on that.
 */
export function contextWith(peer: Peer, given: RequestContext): RequestContext | undefined {
  try {
    const merged = { ...peer.context, ...given };
    const context = requestContext.parse(parseJson(JSON.stringify(merged)));
    const blanked = (key: string) => key in merged && [context[key] ?? []].flat().length === 0;
    return CONNECTION_KEYS.some(blanked) ? undefined : context;
  } catch {
    return undefined;
  }
}

/** The reason of a transfer's AbortSignal. */
export class AccessLostError extends Error {
  override readonly name = 'AccessLostError';

  constructor(readonly reason: GuardReason) {
    super(`access was lost: ${reason}`);
  }
}
