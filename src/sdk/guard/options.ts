import { followedGroups, SHORTEST_LEASE_MS } from '../../api/feed.js';
import { DAY_MS } from '../../api/time.js';

export const MODES = ['strict', 'local', 'synchronous'] as const;

export interface GuardOptions {
  /** The mTLS listener of one certgate node, or of several to fail over between. */
  readonly url: string | readonly string[];
  /** The trust bundle to begin with. From then on the guard follows certgate's. */
  readonly caFile: string;
  /** The service's client certificate and key. Its identity needs the role storage_service. */
  readonly certFile: string;
  readonly keyFile: string;
  /** What the service shows its own clients. Needed by `tlsOptions`. */
  readonly server?: { readonly certFile: string; readonly keyFile: string } | undefined;
  /** `strict` unless given. */
  readonly mode?: (typeof MODES)[number] | undefined;
  /** For the two local modes: hold only what decisions on these volume groups need. Other volumes are unknown. */
  readonly volumeGroups?: readonly string[] | undefined;
  /** How long local decisions, and transfers in any mode, go on without hearing from the server. */
  readonly leaseMs?: number | undefined;
  /** How long to wait for one node. */
  readonly timeoutMs?: number | undefined;
  /** How often the files and the trust bundle are read again. */
  readonly refreshMs?: number | undefined;
  /** Also turns revoked and suspended certificates away at the handshake. */
  readonly crls?: boolean | undefined;
  /** Told of trouble that the guard works round by itself, once for each spell. Prints it unless given. */
  readonly onError?: ((error: Error) => void) | undefined;
}

const DEFAULT_MS = { leaseMs: 5000, timeoutMs: 2000, refreshMs: 5000 };
const [SHORTEST_MS, LONGEST_MS] = [SHORTEST_LEASE_MS, DAY_MS];

export type Timing = Readonly<typeof DEFAULT_MS>;

export function timingOf(options: GuardOptions): Timing {
  const read = (name: keyof Timing) => {
    const ms = options[name] ?? DEFAULT_MS[name];
    if (Number.isInteger(ms) && ms >= SHORTEST_MS && ms <= LONGEST_MS) return ms;
    throw new RangeError(`${name} must be a whole number from ${SHORTEST_MS} to ${LONGEST_MS}`);
  };
  return { leaseMs: read('leaseMs'), timeoutMs: read('timeoutMs'), refreshMs: read('refreshMs') };
}

export function modeOf({ mode = 'strict', volumeGroups }: GuardOptions) {
  if (!MODES.includes(mode)) throw new TypeError('mode must be "strict", "local" or "synchronous"');
  if (volumeGroups === undefined) return { mode, volumeGroups };
  if (mode === 'strict') throw new TypeError('volumeGroups needs the mode "local" or "synchronous"');
  const names = followedGroups.safeParse(volumeGroups).data;
  if (!names) throw new TypeError('volumeGroups must be a list of the names of 1 to 100 volume groups');
  return { mode, volumeGroups: names };
}
