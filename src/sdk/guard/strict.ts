import type { Check, CheckResult } from '../../api/checks.js';
import { MOST_HASHES } from '../../api/feed.js';
import type { Reason } from '../../policy/decide/volume-access.js';
import { ApiError, type Client } from '../client/index.js';
import { deny, type GuardDecision, type Judge, nameToSend, type Question } from './decision.js';
import { nameOf, type Peer } from './peer.js';
import type { Trouble } from './trouble.js';

const CHECKS_PER_BATCH = 500;
const BATCHES_AT_ONCE = 4;
/** With fewer checks than this, a second request costs more than it saves. */
const FEWEST_TO_SPLIT = 32;
/** How soon a guard that has met a node of version 0.1.0 tries whether it has been upgraded. */
const HASHES_AGAIN_MS = 60_000;

interface Waiting {
  readonly peer: Peer;
  readonly question: Question;
  resolve(decision: GuardDecision): void;
}

interface Batch {
  readonly checks: Waiting[];
  /** By `performance.now()`. It counts from the oldest check, so that no queue builds up behind an outage. */
  readonly deadline: number;
}

export interface StrictOptions {
  readonly client: Client;
  readonly leaseMs: number;
  readonly deadlineMs: number;
  readonly trouble: Trouble;
}

/** The node's limits on a batch may be lower than ours, and a Deny may keep the service from just one of its checks. */
const mayPassInParts = (error: unknown) =>
  error instanceof ApiError && (error.status === 413 || ['BATCH_TOO_LARGE', 'EXPLICIT_DENY'].includes(error.code));

function halvesOf({ checks, deadline }: Batch): Batch[] {
  const half = checks.length >> 1;
  return [checks.slice(0, half), checks.slice(half)].map((part) => ({ checks: part, deadline }));
}

function byHash({ peer, question: { volume, permission, context } }: Waiting): Check {
  return { certificateHash: peer.hash, volume: nameToSend(volume), permission, context } as Check;
}

function byCertificate(waiting: Waiting): Check {
  return { ...byHash(waiting), certificateHash: undefined, certificate: waiting.peer.certificate };
}

/**
 * Asks certgate every time. A check joins only a batch that has not been sent yet: one already under way may have
 * been answered before a revocation that the caller has since heard of.
 */
export function strictJudge({ client, leaseMs, deadlineMs, trouble }: StrictOptions): Judge {
  const unsent: Batch[] = [];
  let underWay = 0;
  let hashesFrom = 0;

  /** A node of version 0.1.0 refuses a hash as an unknown field, and needs the whole certificate. */
  async function ask({ checks, deadline }: Batch): Promise<CheckResult[]> {
    const now = performance.now();
    if (now >= deadline) throw new Error('the checks waited too long in the queue');
    const form = now >= hashesFrom ? byHash : byCertificate;
    try {
      return (await client.checkBatch({ checks: checks.map(form) }, { deadlineMs: deadline - now })).results;
    } catch (error) {
      if (form !== byHash || !(error instanceof ApiError && error.code === 'INVALID_REQUEST')) throw error;
      hashesFrom = performance.now() + HASHES_AGAIN_MS;
      return ask({ checks, deadline });
    }
  }

  async function send({ checks, deadline }: Batch): Promise<void> {
    try {
      const results = await ask({ checks, deadline });
      if (results.length !== checks.length) throw new Error('the reply does not answer each check');
      for (const [index, { allowed, reason, policy }] of results.entries()) {
        const waiting = checks[index];
        waiting?.resolve({ allowed, reason, policy, identity: allowed ? nameOf(waiting.peer) : undefined });
      }
      trouble.clear();
    } catch (error) {
      if (mayPassInParts(error) && checks.length > 1) {
        await Promise.all(halvesOf({ checks, deadline }).map(send));
        return;
      }
      trouble.report(error);
      for (const { resolve } of checks) resolve(deny('AUTHORITY_UNAVAILABLE'));
    }
  }

  function sendWhatWaits(): void {
    // With only one batch under way, the guard, the node and its database would take turns to work.
    const lone = underWay === 0 && unsent.length === 1 ? unsent[0] : undefined;
    if (lone && lone.checks.length >= FEWEST_TO_SPLIT) unsent.splice(0, 1, ...halvesOf(lone));
    for (const batch of unsent.splice(0, BATCHES_AT_ONCE - underWay)) {
      underWay++;
      void send(batch).then(() => {
        underWay--;
        setImmediate(sendWhatWaits);
      });
    }
  }

  function openBatch(): Batch {
    const last = unsent.at(-1);
    if (last && last.checks.length < CHECKS_PER_BATCH) return last;
    const batch = { checks: [], deadline: performance.now() + deadlineMs };
    unsent.push(batch);
    // Lets the other requests of this turn of the event loop join.
    setImmediate(sendWhatWaits);
    return batch;
  }

  return {
    start: async () => void (await client.checkStanding({ hashes: [] })),
    decide: (peer, question) => new Promise((resolve) => openBatch().checks.push({ peer, question, resolve })),
    async faults(all) {
      const found = new Map<string, Reason>();
      try {
        for (let at = 0; at < all.length; at += MOST_HASHES) {
          const hashes = all.slice(at, at + MOST_HASHES);
          const { faults } = await client.checkStanding({ hashes });
          for (const [index, fault] of faults.entries()) if (fault) found.set(hashes[index] ?? '', fault);
          trouble.clear();
        }
      } catch (error) {
        trouble.report(error);
      }
      return found;
    },
    goodUntil: (askedAt) => askedAt + leaseMs,
  };
}
