import { existsSync } from 'node:fs';
import pg from 'pg';
import { StartupError } from '../errors/refusal.js';

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep the CAs that the system trusts. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** The scheme, the user and password, the hosts, the database, and the parameters. */
const PARTS = /^(\w+:\/\/)((?:(?!\?\w+=)[^/])*@)?([^/?]*)([^?]*)(?:\?(.*))?$/s;

/** libpq knows no fragment, so there a # is a character like any other. The driver misreads the other two. */
const TO_ESCAPE = /[# ]|%(?![\da-f]{2})/gi;

// No message quotes the URL, which holds a password.
const refuse = (problem: string) => new StartupError(`--database-url ${problem}.`);

const MALFORMED =
  'is not of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE. In a password, write / as %2F, ? as %3F and % as %25';

/** As in libpq, `sslrootcert=system` stands for the system's CAs, and demands that the host's name is verified. */
function withSystemRoots(query: string): string {
  const parameters = new URLSearchParams(query);
  if (parameters.get('sslrootcert') !== 'system') return query;
  if ((parameters.get('sslmode') ?? 'verify-full') !== 'verify-full') {
    throw refuse('has sslrootcert=system, which needs sslmode=verify-full');
  }
  parameters.set('sslmode', 'verify-full');
  const bundle = process.env.SSL_CERT_FILE ?? SYSTEM_BUNDLES.find((file) => existsSync(file));
  // Without one, the CAs that come with Node are used.
  if (bundle) parameters.set('sslrootcert', bundle);
  else parameters.delete('sslrootcert');
  return parameters.toString();
}

/** Reads the URL of an outside database as libpq would, or says in words why it cannot be used. */
export function connectionTo(url: string): pg.ClientConfig {
  const [, scheme, user = '', hosts = '', database = '', query = ''] = PARTS.exec(url.trim()) ?? [];
  if (!scheme || (database.includes('@') && hosts.includes(':') && !user)) throw refuse(MALFORMED);
  if (hosts.includes(',') || new URLSearchParams(query).get('host')?.includes(',')) {
    throw refuse('names several hosts. Give one address that follows the primary, such as that of a proxy');
  }
  const parameters = query && `?${withSystemRoots(query)}`;
  const rest = `${user.replaceAll('?', '%3F')}${hosts}${database}${parameters}`.replace(TO_ESCAPE, encodeURIComponent);
  const connectionString = scheme + rest;
  try {
    // Parses the URL and reads the files that it names, without connecting.
    new pg.Client({ connectionString });
  } catch (error) {
    const { path, code, message } = error as NodeJS.ErrnoException;
    if (path) throw refuse(`names the file ${path}, which cannot be read (${code})`);
    throw refuse(error instanceof TypeError || error instanceof URIError ? MALFORMED : `cannot be used: ${message}`);
  }
  return { connectionString };
}
