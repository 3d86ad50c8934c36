import { integer } from '../setting.js';

export const operationSettings = {
  workers: integer(1, 1, 256, 'how many processes serve on this host'),
  drainDelayMs: integer(250, 0, 600_000, 'how long a stopping node goes on serving after /readyz turns false'),
  maxClockSkewSeconds: integer(
    60,
    5,
    86_400,
    "how far a node's clock may be from the database's before it stops serving",
  ),
  maxClockGapDays: integer(
    90,
    1,
    36_500,
    'how far the time may be from the last one recorded before it must be confirmed',
  ),
  retentionDays: integer(
    0,
    0,
    36_500,
    'how long expired certificates and AccessPolicies are kept; 0 keeps them for good',
  ),
};
