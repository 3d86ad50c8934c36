import { randomUUID } from 'node:crypto';
import { type FeedChanges, revisionOf } from '../../api/feed.js';
import { ApiError, type CallOptions, type Client } from '../client/index.js';
import type { Copy } from './copy.js';

export interface FeedRequest {
  readonly after: string;
  readonly waitMs: number;
  readonly volumeGroups: readonly string[] | undefined;
}

export type FeedReply = FeedChanges & { readonly restricting?: boolean };

/** How a follower asks for changes, and by what rule the answers give it a lease. */
export interface Leasing {
  readonly leaseMs: number;
  ask(request: FeedRequest, options: CallOptions): Promise<FeedReply>;
  /** The copy is at this position, which holds all that was committed before a request that was sent at `sentAt`. */
  confirm(position: string, sentAt: number): void;
}

export type FeedClient = Pick<
  Client,
  'followChanges' | 'downloadInChunks' | 'registerGuard' | 'reportPosition' | 'unregisterGuard'
>;

export function askForChanges(client: FeedClient, { volumeGroups, ...request }: FeedRequest, options?: CallOptions) {
  return client.followChanges({ ...request, volumeGroups: volumeGroups?.join() }, options);
}

/** In local mode certgate knows nothing of the lease, and every complete answer renews it. */
export function localLeasing(client: FeedClient, copy: Copy, leaseMs: number): Leasing {
  return {
    leaseMs,
    ask: (request, options) => askForChanges(client, request, options),
    confirm: (_position, sentAt) => copy.extendLease(sentAt + leaseMs),
  };
}

/** What is known under one registration. None of it carries over to the next. */
interface Registration {
  readonly id: string;
  /** certgate has stored that this guard reached this revision. */
  recorded: number;
  /** Answers that would renew the lease once their revision is recorded, oldest first. */
  unrecorded: { readonly revision: number; readonly sentAt: number }[];
}

/**
 * In synchronous mode each request reports the position that the copy has reached. An answer renews the lease only once
 * certgate has stored the report of it, so a guard that is dropped for want of a report can have no lease.
 */
export class SynchronousLeasing implements Leasing {
  readonly #instance = randomUUID();
  #registration: Registration | undefined;
  #registering: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly client: FeedClient,
    private readonly copy: Copy,
    private readonly host: string,
    /** As asked for, and then as certgate has granted it. */
    public leaseMs: number,
  ) {}

  async ask({ volumeGroups, ...request }: FeedRequest, options: CallOptions): Promise<FeedReply> {
    const registration = this.#registration ?? (await this.#register());
    const report = { ...request, guard: registration.id, volumeGroups: volumeGroups && [...volumeGroups] };
    const reply = await this.client.reportPosition(report, options);
    if (reply.state === 'unregistered') {
      this.copy.endLease();
      this.#registration = undefined;
      return { state: 'behind', position: request.after, changes: [], time: 0 };
    }
    // In another history, the same revisions would stand for other changes.
    if (reply.state === 'lost') Object.assign(registration, { recorded: 0, unrecorded: [] });
    else registration.recorded = Math.max(registration.recorded, reply.recorded);
    return reply;
  }

  confirm(position: string, sentAt: number): void {
    const registration = this.#registration;
    if (!registration) return;
    const answers = [...registration.unrecorded, { revision: revisionOf(position), sentAt }];
    const latest = answers.findLast(({ revision }) => revision <= registration.recorded);
    if (latest) this.copy.extendLease(latest.sentAt + this.leaseMs);
    registration.unrecorded = answers.filter(
      (answer) => answer.revision > registration.recorded && answer.sentAt > sentAt - this.leaseMs,
    );
  }

  /** For a guard that has stopped deciding for good, so that no change waits for it. Never rejects. */
  async leave(options: CallOptions): Promise<void> {
    await this.#registering;
    const guard = this.#registration?.id;
    if (guard) await this.client.unregisterGuard({ guard }, options).catch(() => {});
  }

  #register(): Promise<Registration> {
    const { host, leaseMs } = this;
    const registered = this.client.registerGuard({ instance: this.#instance, host, leaseMs }).then((granted) => {
      this.leaseMs = granted.leaseMs;
      this.#registration = { id: granted.id, recorded: 0, unrecorded: [] };
      return this.#registration;
    }, explainRefusal);
    this.#registering = registered.catch(() => {});
    return registered;
  }
}

function explainRefusal(error: unknown): never {
  if (!(error instanceof ApiError && error.status === 404)) throw error;
  const detail = 'this certgate is too old for synchronous guards; upgrade it, or use strict mode';
  throw new ApiError({ status: error.status, code: error.code, detail });
}
