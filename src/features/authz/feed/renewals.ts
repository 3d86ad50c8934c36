import type { GuardReport, Renewal } from '../../../api/feed.js';
import type { MonotonicClock } from '../../../api/monotonic.js';
import type { Replica } from '../../../core/db/replica.js';
import { unavailable } from '../../../core/errors/refusal.js';
import { guards } from '../../../core/guards/table.js';
import type { GuardWait } from '../../../core/guards/wait.js';
import type { Changes, ChangesRequest } from './changes.js';
import { readPosition } from './records.js';

/** Nobody waits for changes that only give access, so those that follow closely on each other share a reply. */
const GATHER_MS = 20;
/** While a synchronous guard waits for changes, the node looks this often for those that other nodes have made. */
const LOOK_EVERY_MS = 10;
const LONGEST_RECORDING_MS = 1000;

export interface RenewalOptions {
  readonly replica: Pick<Replica, 'entities' | 'current'>;
  readonly guardWait: GuardWait;
  readonly changes: Changes;
  readonly clock: MonotonicClock;
}

type Reporter = Pick<ChangesRequest, 'arrivedAt' | 'requireWelcome'> & { readonly identityId: string };

/** Gives the function that takes a synchronous guard's report, once that has passed the barrier, and answers it. */
export function createRenewals({ replica, guardWait, changes, clock }: RenewalOptions) {
  const { reports } = guardWait;
  let held = 0;
  let looking = false;

  function lookSoon(): void {
    if (looking || held === 0) return;
    looking = true;
    const again = () => {
      looking = false;
      lookSoon();
    };
    clock.after(LOOK_EVERY_MS, () => void (held > 0 ? replica.current().then(again, again) : again()));
  }

  async function changesFor(request: ChangesRequest) {
    held++;
    lookSoon();
    try {
      return await changes.read(request);
    } finally {
      held--;
    }
  }

  return async (report: GuardReport, { identityId, arrivedAt, requireWelcome }: Reporter): Promise<Renewal> => {
    const { waitMs, volumeGroups } = report;
    const guard = guards.in(replica.entities).get(report.guard);
    if (guard?.identityId !== identityId) return { state: 'unregistered' };

    const after = readPosition(report.after);
    if (changes.isRecent(after)) {
      reports.note(guard, after);
      // A guard that will not wait for changes is short of a lease, and gets none until its report is stored.
      if (waitMs === 0 && !(await reports.whenRecorded(guard, after.revision, LONGEST_RECORDING_MS))) {
        throw unavailable(
          'REPORT_NOT_STORED',
          "this node could not store the guard's report in time; ask again, or ask another",
        );
      }
    }
    const isRestricted = () => guardWait.restrictedAt > after.revision;
    const gatherMs = () => (isRestricted() ? 0 : GATHER_MS);
    const reply = await changesFor({ after, waitMs, gatherMs, volumeGroups, arrivedAt, requireWelcome });
    if (!guards.in(replica.entities).get(guard.id)) return { state: 'unregistered' };
    if (reply.state === 'lost') return reply;
    return { ...reply, restricting: isRestricted(), recorded: reports.recordedFor(guard) };
  };
}
