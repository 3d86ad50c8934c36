import { z } from 'zod';
import { isDnsName } from '../../../../ca/index.js';
import { ipAddress } from '../../../api/ip-address.js';
import { integer, list, path, text, toggle } from '../setting.js';

const HOUR = 3600;
const DAY = 24 * HOUR;
const YEAR = 366 * DAY;

const pkiUrl = z
  .url({ protocol: /^https?$/, error: 'must be an http:// URL' })
  .transform((url) => new URL(url).href.replace(/\/+$/, ''));

const hostName = z
  .string()
  .toLowerCase()
  .refine((name) => isDnsName(name) && !name.includes('*'), 'must be a host name');

const hostOrAddress = z.union([hostName, ipAddress], 'must be a host name or an IP address');

export const certificateSettings = {
  pkiUrl: text('URL', 'where verifiers reach the http listener; written into certificates', pkiUrl.optional()),
  machineCertificateSeconds: integer(720 * HOUR, 1, 3 * YEAR, "the life of a machine's or a service's certificate"),
  userCertificateSeconds: integer(24 * HOUR, 1, YEAR, "the life of a person's certificate"),
  maxUserCertificateSeconds: integer(168 * HOUR, 1, YEAR, 'the longest life that a person may ask for'),
  maxOwnCertificates: integer(1000, 1, 10_000_000, 'no certificate for oneself while this many are unexpired'),
  maxRecentCertificates: integer(50_000, 1, 10_000_000, 'the same, counting also those that ended within 7 days'),
  intermediateSeconds: integer(5 * 365 * DAY, HOUR, 20 * YEAR, 'the life of an intermediate that certgate signs'),
  caRolloverSeconds: integer(2 * DAY, 1, YEAR, 'how long a new CA is published before it issues'),
  crlSeconds: integer(DAY, 60, 6 * DAY, 'how long a CRL is valid'),
  ocspSeconds: integer(HOUR, 60, 6 * DAY, 'how long an OCSP answer is valid'),
  pkcs11Module: path('FILE', "an HSM's PKCS#11 library; new CA keys are made in its token"),
  pkcs11Token: text('LABEL', 'the label of that token', z.coerce.string().min(1).optional()),
  pkcs11PinFile: path('FILE', "holds the token's user PIN, unless CERTGATE_PKCS11_PIN does"),
  pkcs11TimeoutMs: integer(5000, 100, 600_000, 'a token that is silent for this long counts as away'),
  reservedHostname: list('NAME', 'a further name or address that no server certificate may have', hostOrAddress, [
    'localhost',
  ]),
  reclaimHostnames: toggle("take a host name that an identity's server certificate has, and revoke that"),
};
