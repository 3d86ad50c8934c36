import { z } from 'zod';
import { integer, text } from '../setting.js';

const HOUR = 3600;
const YEAR = 366 * 24 * HOUR;

const pkiUrl = z
  .url({ protocol: /^https?$/, error: 'must be an http:// URL' })
  .transform((url) => new URL(url).href.replace(/\/+$/, ''));

export const certificateSettings = {
  pkiUrl: text('URL', 'where verifiers reach the http listener; written into certificates', pkiUrl.optional()),
  machineCertificateSeconds: integer(720 * HOUR, 1, 3 * YEAR, "the life of a machine's or a service's certificate"),
  userCertificateSeconds: integer(24 * HOUR, 1, YEAR, "the life of a person's certificate"),
  maxUserCertificateSeconds: integer(168 * HOUR, 1, YEAR, 'the longest life that a person may ask for'),
};
