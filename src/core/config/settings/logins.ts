import { z } from 'zod';
import { integer, text, toggle } from '../setting.js';

const HOUR = 3600;
const DAY = 24 * HOUR;

/** For PBKDF2-HMAC-SHA256, from OWASP's Password Storage Cheat Sheet. */
export const RECOMMENDED_ITERATIONS = 600_000;

export const loginSettings = {
  adminPassword: text('PASSWORD', "at set-up, the first admin's password; prefer the variable", z.string().optional()),
  passwordIterations: integer(RECOMMENDED_ITERATIONS, 1000, 100_000_000, 'the cost of hashing a password'),
  minPasswordLength: integer(8, 8, 128, 'the fewest characters in a new password'),
  requireSecondFactor: toggle('require a second factor of everyone with a password who is more than a member'),
  accessTokenSeconds: integer(900, 1, DAY, 'the life of an access token'),
  sessionSeconds: integer(12 * HOUR, 1, 30 * DAY, 'how long after a login its tokens can be refreshed'),
  vouchSeconds: integer(7 * DAY, 1, 366 * DAY, 'how long people stay ACTIVE after their source last vouched for them'),
};
