import { integer } from '../setting.js';

export const operationSettings = {
  workers: integer(1, 1, 256, 'how many processes serve on this host'),
  drainDelayMs: integer(250, 0, 600_000, 'how long a stopping node goes on serving after /readyz turns false'),
};
