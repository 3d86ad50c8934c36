import type { FeedChange } from '../../api/feed.js';
import { attachedPolicyIds } from '../../policy/decide/evaluator.js';
import type { UseNotes } from '../../policy/decide/use-notes.js';
import { checkVolume, type Decision, subjectWithHash } from '../../policy/decide/volume-access.js';
import type { Entities } from '../../policy/model/entities.js';
import type { Question } from './decision.js';
import type { Asked, Cached, Peer } from './peer.js';

/** Identities share the versions of this many stripes, so a change of one outdates the clients of few others. */
const STRIPES = 8192;
/** The stripe of clients whose certificate is unknown. Any change may make it known. */
const UNKNOWN = 0;
const KEPT_MS = 10_000;
const MOST_KEPT_BY_PEER = 16;
const NEVER = Number.NEGATIVE_INFINITY;

function stripeOf(identityId: string): number {
  let hash = 0;
  for (let at = 0; at < identityId.length; at++) hash = (hash * 31 + identityId.charCodeAt(at)) % (STRIPES - 1);
  return 1 + hash;
}

/** The identities whose decisions a change can bear on, or undefined if that may be anyone. */
function identitiesTouchedBy(entities: Entities, [table, id, after]: FeedChange): string[] | undefined {
  const given = (...ids: unknown[]) => ids.filter((one) => typeof one === 'string');
  if (table === 'identities') return [id];
  if (table === 'certificates') return given(entities.certificates.get(id)?.identityId, after?.identityId);
  if (table !== 'grants') return undefined;
  const subjects = given(entities.grants.get(id)?.subjectId, after?.subjectId);
  return subjects.every((subject) => entities.identities.get(subject)) ? subjects : undefined;
}

function findAsked({ asked }: Cached, { volume, permission }: Question): Asked | undefined {
  for (const one of asked) if (one.permission === permission && one.volume === volume) return one;
  return undefined;
}

function recall({ grantId }: Asked): Decision {
  if (grantId === undefined) return { allowed: false, reason: 'NO_GRANT' };
  return { allowed: true, reason: 'GRANTED', policy: { type: 'accessPolicy', id: grantId } };
}

/**
 * A connection mostly repeats its requests, and finding their records among a large fleet's is mostly waiting for
 * memory. So each peer keeps its records and the evaluator's answers, until a change that could bear on them.
 *
 * Only answers for an identity without policy documents are kept. They do not depend on the request's context, and time
 * can only end them: one that is the same now and at a later time is the same in between.
 */
export class PeerCache {
  /** Rises with every change to the entities. */
  #version = 0;
  #allOutdatedAt = 0;
  readonly #outdatedAt = new Float64Array(STRIPES);

  constructor(private readonly uses: UseNotes) {}

  outdateAll(): void {
    this.#allOutdatedAt = ++this.#version;
  }

  /** Call it just before the changes are applied to `entities`. */
  outdate(entities: Entities, changes: readonly FeedChange[]): void {
    for (const change of changes) {
      const touched = identitiesTouchedBy(entities, change);
      if (!touched) this.outdateAll();
      this.#outdatedAt[UNKNOWN] = ++this.#version;
      for (const id of touched ?? []) this.#outdatedAt[stripeOf(id)] = this.#version;
    }
  }

  /** It also starts afresh when the notes of use have been taken away, so that each use is noted again. */
  of(entities: Entities, peer: Peer): Cached {
    const { cached } = peer;
    if (cached && cached.round === this.uses.round && this.#isCurrent(cached)) return cached;
    const subject = subjectWithHash(entities, peer.hash);
    const { identity } = subject;
    peer.cached = {
      version: this.#version,
      stripe: identity ? stripeOf(identity.id) : UNKNOWN,
      round: this.uses.round,
      subject,
      name: identity?.name,
      hasDocuments: identity !== undefined && attachedPolicyIds(entities, identity).length > 0,
      asked: [],
    };
    return peer.cached;
  }

  /** Gives what `checkVolume` would, and notes an allow as a use. */
  decide(entities: Entities, cached: Cached, question: Question, now: number): Decision {
    let asked = findAsked(cached, question);
    if (asked && now <= asked.keptUntil) return recall(asked);

    const { volume, permission } = question;
    const decision = checkVolume(entities, cached.subject, question, now);
    if (!decision.allowed && decision.reason !== 'NO_GRANT') return decision;
    if (decision.allowed && !asked?.noted) this.uses.note(cached.name ?? '', volume, permission, now);
    if (!asked && cached.asked.length < MOST_KEPT_BY_PEER) {
      asked = { volume, permission, noted: false, grantId: undefined, keptUntil: NEVER };
      cached.asked.push(asked);
    }
    if (!asked) return decision;
    asked.noted ||= decision.allowed;
    if (cached.hasDocuments) return decision;

    const later = checkVolume(entities, cached.subject, question, now + KEPT_MS);
    asked.grantId = decision.policy?.id;
    asked.keptUntil = later.reason === decision.reason && later.policy?.id === asked.grantId ? now + KEPT_MS : NEVER;
    return decision;
  }

  #isCurrent({ version, stripe }: Cached): boolean {
    return version >= this.#allOutdatedAt && version >= (this.#outdatedAt[stripe] ?? this.#version);
  }
}
