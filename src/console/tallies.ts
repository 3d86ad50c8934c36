import type { Status } from '../api/status.js';
import { useApi, useCan } from './data.js';

const COUNTED = 99;
const EVERY = { everyMs: 30_000 };

/** How many of a kind there are, as far as one page goes. */
export interface Tally {
  readonly count: number;
  readonly more: boolean;
}

const tallyOf = (page?: { items: unknown[]; nextCursor: string | null }): Tally => ({
  count: page?.items.length ?? 0,
  more: !!page?.nextCursor,
});

/** What waits on the approvals page. */
export function useWaiting(): { identities: Tally; reenrollments: Tally; all: Tally } {
  const sees = useCan()('iam:ListIdentities');
  const identities = tallyOf(
    useApi('listIdentities', sees && { state: 'PENDING_APPROVAL', limit: COUNTED }, EVERY).data,
  );
  const reenrollments = tallyOf(useApi('listReenrollments', sees && { limit: COUNTED }, EVERY).data);
  const all = { count: identities.count + reenrollments.count, more: identities.more || reenrollments.more };
  return { identities, reenrollments, all };
}

export function useDecidableRequests(): Tally {
  const decides = useCan()('iam:CreateAccessPolicy');
  return tallyOf(useApi('listAccessRequests', decides && { only: 'decidable', limit: COUNTED }, EVERY).data);
}

export const UNCERTIFIED_MACHINES = { kind: 'machine', state: 'ACTIVE', withoutCertificate: 'any' } as const;

/** The status has the exact number. Someone who may not read that counts the machines that they can list. */
export function useUncertifiedMachines(status: Status | undefined): Tally {
  const can = useCan();
  const lists = !can('system:GetStatus') && can('iam:ListIdentities');
  const page = useApi('listIdentities', lists && { ...UNCERTIFIED_MACHINES, limit: COUNTED }).data;
  if (!status) return tallyOf(page);
  const { expired, revoked, none } = status.machinesWithoutCertificate;
  return { count: expired + revoked + none, more: false };
}
