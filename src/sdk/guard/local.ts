import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError, type Client } from '../client/index.js';
import { Copy } from './copy.js';
import type { Judge } from './decision.js';
import type { Timing } from './options.js';
import { loadSnapshot } from './snapshot.js';
import type { Trouble } from './trouble.js';
import { reportUses } from './use-reports.js';

/** Lets a busy server's commits come several to a reply. */
const GATHER_MS = 10;
const LONGEST_WAIT_MS = 500;
const RETRY_MS = 250;
const FORGET_EVERY_MS = 3_600_000;

export interface LocalOptions extends Timing {
  readonly client: Client;
  readonly trouble: Trouble;
  readonly closing: AbortSignal;
  changed(): void;
}

/** Decides on a copy of the entities, which it keeps current by asking for the changes after its position. */
export function localJudge({ client, leaseMs, timeoutMs, trouble, closing, changed }: LocalOptions): Judge {
  const copy = new Copy(leaseMs);
  let position: string | undefined;
  let forgotAt = performance.now();
  closing.addEventListener('abort', () => copy.endLease());

  async function reload(): Promise<string> {
    const snapshot = await loadSnapshot(client);
    // What is left of the lease carries over: the snapshot passed the barrier after the request that began it.
    copy.replace(snapshot.entities);
    changed();
    return snapshot.position;
  }

  /** One request for changes. Says whether it renewed the lease. */
  async function ask(): Promise<boolean> {
    position ??= await reload();
    let sentAt = performance.now();
    // The time that the node holds the request is spent out of the lease.
    const fresh = copy.leaseEnd - sentAt > leaseMs / 2;
    const waitMs = fresh ? Math.min(Math.floor(leaseMs / 10), LONGEST_WAIT_MS) : 0;
    // Tries that failed must not count as time that the answered one was on its way.
    const onSend = () => {
      sentAt = performance.now();
    };
    const reply = await client.followChanges({ after: position, waitMs }, { timeoutMs: waitMs + timeoutMs, onSend });
    closing.throwIfAborted();
    position = undefined;
    if (reply.state === 'lost') return false;
    copy.apply(reply.changes);
    position = reply.position;
    if (reply.state === 'current') copy.confirm(sentAt, reply.time);
    if (reply.changes.length > 0) changed();
    return reply.state === 'current';
  }

  async function renew(): Promise<void> {
    try {
      for (let renewed = false; !renewed; ) renewed = await ask();
      trouble.clear();
    } catch (error) {
      // The service itself has been shut out, so it knows that it is missing changes.
      if (error instanceof ApiError && (error.status === 401 || error.status === 403)) copy.endLease();
      throw error;
    }
    if (performance.now() - forgotAt < FORGET_EVERY_MS) return;
    forgotAt = performance.now();
    copy.forgetOld();
  }

  async function follow(): Promise<void> {
    let pauseMs = GATHER_MS;
    while (await sleep(pauseMs, true, { signal: closing }).catch(() => false)) {
      try {
        await renew();
        pauseMs = GATHER_MS;
      } catch (error) {
        trouble.report(error);
        pauseMs = Math.min(RETRY_MS, leaseMs / 10) * (1 + Math.random());
      }
    }
  }

  return {
    start: () => renew().finally(() => void follow()),
    stop: reportUses(copy.uses, client, closing),
    decide: (peer, question) => copy.decide(peer, question),
    faults: async (hashes) =>
      new Map(
        hashes.flatMap((hash) => {
          const fault = copy.faultOf(hash);
          return fault ? [[hash, fault] as const] : [];
        }),
      ),
    goodUntil: () => copy.leaseEnd,
  };
}
