import { isIP } from 'node:net';
import { z } from 'zod';
import { isDnsName } from '../../../../ca/index.js';
import { integer, list, path, text, toggle } from '../setting.js';

/** As a URL spells it, so that it equals what a client sends as Host. */
const canonical = (name: string) =>
  isIP(name) === 6 && URL.canParse(`https://[${name}]`) ? new URL(`https://[${name}]`).hostname.slice(1, -1) : name;

const host = z
  .string()
  .toLowerCase()
  .refine((name) => isIP(name) !== 0 || (isDnsName(name) && !name.includes('*')), 'must be a host name or IP address')
  .transform(canonical);

const databaseUrl = z.string().regex(/^postgres(ql)?:\/\//, 'must be a postgres:// URL');
const logLevel = z.enum(['debug', 'info', 'warn', 'error', 'silent']);

export const processSettings = {
  dataDir: path('DIR', 'holds the master key, the first admin and the embedded database'),
  databaseUrl: text('URL', 'an outside PostgreSQL, instead of the embedded one', databaseUrl.optional()),
  databaseUrlFile: path('FILE', 'holds that URL, to keep its password out of flags and variables'),
  masterKeyFile: path('FILE', 'the master key, if it is not master.key in the data directory'),
  dev: toggle('development mode, on loopback only'),
  mtlsOnly: toggle('serve the API to client certificates alone, and no console'),
  host: text('ADDRESS', 'the address to listen on', host.default('127.0.0.1')),
  hostname: list('NAME', 'a name by which clients reach this server', host, ['localhost']),
  mtlsPort: integer(8443, 1, 65_535, 'the port of the API for client certificates'),
  publicPort: integer(8444, 1, 65_535, 'the port for enrolment, login and tokens'),
  httpPort: integer(8080, 1, 65_535, 'the port for health checks, CRLs and OCSP'),
  logLevel: text('LEVEL', 'debug, info, warn, error or silent', logLevel.default('info')),
};
