import type { Action } from '../../policy/model/actions.js';
import type { Actor } from '../callers/caller.js';
import { tooMany } from '../errors/refusal.js';
import { RoundRobin } from './round-robin.js';

// The one rule for the order of writes: those that can take access away go first, and callers are served in rotation.

/** Adding a member or attaching a document is among them, since either can bring a Deny. */
const CAN_TAKE_ACCESS_AWAY: ReadonlySet<Action> = new Set<Action>([
  'iam:UpdateIdentity',
  'iam:SuspendIdentity',
  'iam:RevokeIdentity',
  'iam:DeleteEnrollmentToken',
  'iam:RevokeCertificate',
  'iam:DeleteAcmeBinding',
  'iam:SetPassword',
  'iam:UpdateAccessKey',
  'iam:DeleteAccessKey',
  'iam:DeleteGroup',
  'iam:AddGroupMember',
  'iam:RemoveGroupMember',
  'iam:UpdateRole',
  'iam:UpdateAccessPolicy',
  'iam:DeleteAccessPolicy',
  'iam:PutPolicy',
  'iam:DeletePolicy',
  'iam:AttachPolicy',
  'iam:DetachPolicy',
  'iam:PutSource',
  'iam:DeleteSource',
  'iam:SyncSource',
  'iam:RotateTokenKey',
  'storage:UpdateVolume',
  'storage:DeleteVolume',
  'storage:DeleteVolumeGroup',
  'storage:UpdateSettings',
  'sql:DeleteCatalog',
  'ca:RotateAuthority',
  'self:ChangePassword',
  'self:Logout',
]);

export const isUrgent = (action: Action | undefined): boolean => !!action && CAN_TAKE_ACCESS_AWAY.has(action);

export interface Queued {
  readonly actor: Actor;
  readonly urgent: boolean;
  /** Shares a commit with others of its kind. */
  readonly shared: boolean;
}

/** After so many urgent commits in a row another goes between, so that no flood of them stops renewals and logins. */
const MAX_URGENT_IN_A_ROW = 8;
const MAX_SHARED = 256;
const MAX_WAITING_EACH = 5000;
const MAX_WAITING = 50_000;

/** All of an identity's credentials count as one caller, and so do all who have not authenticated. */
function callerKey(actor: Actor): string {
  if (actor.type === 'caller') return actor.caller.identityId;
  return actor.type === 'system' ? `system ${actor.name}` : 'anonymous';
}

export class WriteQueue<Write extends Queued> {
  readonly #urgent = new RoundRobin<string, Write>();
  readonly #single = new RoundRobin<string, Write>();
  readonly #shared = new RoundRobin<string, Write>();
  #urgentInARow = 0;
  #sharedIsNext = false;

  push(write: Write): void {
    const queue = write.shared ? this.#shared : write.urgent ? this.#urgent : this.#single;
    const key = callerKey(write.actor);
    // A caller's first write is always taken, or a few could fill the queue and keep their own suspension out.
    if (queue.sizeOf(key) >= (queue.size < MAX_WAITING ? MAX_WAITING_EACH : 1)) {
      throw tooMany('BUSY', 'too many changes are waiting; try again', { retryAfterSeconds: 1 });
    }
    queue.push(key, write);
  }

  /** The writes of the next commit. None if nothing waits. */
  next(): Write[] {
    const othersWait = this.#single.size + this.#shared.size > 0;
    if (this.#urgent.size > 0 && !(othersWait && this.#urgentInARow >= MAX_URGENT_IN_A_ROW)) {
      this.#urgentInARow = othersWait ? this.#urgentInARow + 1 : 0;
      return take(this.#urgent, 1);
    }
    this.#urgentInARow = 0;
    const shared = this.#single.size === 0 || (this.#sharedIsNext && this.#shared.size > 0);
    this.#sharedIsNext = !shared;
    return shared ? take(this.#shared, MAX_SHARED) : take(this.#single, 1);
  }

  takeAll(): Write[] {
    return [this.#urgent, this.#single, this.#shared].flatMap((queue) => take(queue, queue.size));
  }
}

function take<Write>(queue: RoundRobin<string, Write>, most: number): Write[] {
  return Array.from({ length: Math.min(most, queue.size) }, () => queue.shift()).filter((write) => write !== undefined);
}
