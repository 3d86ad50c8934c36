import { integer, toggle } from '../setting.js';

export const decisionSettings = {
  logAllows: toggle('put every allow in the decision log, not only those asked for'),
  decisionBufferSize: integer(20_000, 10, 10_000_000, 'the most decisions that wait to be logged; more are dropped'),
  decisionsPerSecond: integer(2000, 1, 1_000_000, 'the most decisions that a node logs in a second'),
  decisionRetentionDays: integer(30, 1, 3660, 'how long the decision log keeps an entry'),
  maxDecisions: integer(10_000_000, 1, 1_000_000_000_000, 'the most entries that the decision log keeps'),
};
