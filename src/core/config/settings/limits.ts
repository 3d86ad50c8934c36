import { integer } from '../setting.js';

const KIB = 1024;
const MIB = KIB * KIB;

export const limitSettings = {
  maxBodyBytes: integer(MIB, KIB, 256 * MIB, 'the largest request body'),
  maxAnonymousBodyBytes: integer(128 * KIB, KIB, 256 * MIB, 'the largest body on a route that needs no credential'),
  maxBatchBodyBytes: integer(8 * MIB, KIB, 256 * MIB, 'the largest body of a batch of checks'),
  maxBatchSize: integer(1000, 1, 100_000, 'the most checks in one batch'),
  maxJsonDepth: integer(32, 8, 256, 'the deepest nesting in a request body'),
  maxJsonValues: integer(100_000, 100, 100_000_000, 'the most values in a request body'),
  anonymousMemoryBytes: integer(128 * MIB, MIB, 16_384 * MIB, "memory for one listener's unauthenticated connections"),
  anonymousRequestsPerMinute: integer(30_000, 1, 100_000_000, 'the most anonymous requests from one address'),
  maxWritesPerMinute: integer(
    6000,
    0,
    100_000_000,
    'the most changes by one identity, over ten minutes; 0 for no limit',
  ),
  maxWaitingEnrollments: integer(10_000, 0, 10_000_000, 'no self-enrolment while this many local identities wait'),
  maxGuardLeaseMs: integer(10_000, 50, 600_000, 'the longest lease of a synchronous guard'),
  maxGuards: integer(1000, 0, 10_000, 'the most synchronous guards'),
  maxGuardsPerIdentity: integer(100, 0, 10_000, 'the most synchronous guards of one identity'),
  requestTimeoutMs: integer(15_000, 100, 600_000, 'how long a client may take to send a request'),
  barrierTimeoutMs: integer(3000, 100, 600_000, 'how long a request waits for the revision read before a 503'),
  queryTimeoutMs: integer(15_000, 100, 3_600_000, 'how long any other database query may take'),
};
