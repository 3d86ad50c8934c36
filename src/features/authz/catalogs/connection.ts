import pg from 'pg';
import type { Config } from '../../../core/config/config.js';
import { forbidden, invalid, Refusal } from '../../../core/errors/refusal.js';

export interface CatalogPool {
  /** Refuses a connection that has reached a database of certgate's. */
  connect(): Promise<pg.PoolClient>;
  /** Waits for running queries. */
  end(): Promise<void>;
}

type Limits = Pick<Config, 'catalogConnections' | 'catalogConnectTimeoutMs'>;

/**
 * No comparison of addresses could see through an alias, a proxy, a standby or a restored copy, so the database is known
 * by its tables. Every role can read pg_class, whatever its privileges.
 */
const IS_CERTGATE = `
  SELECT FROM pg_catalog.pg_class WHERE relname IN ('keyring', 'authority_keys', 'audit_head', 'change_log')
  GROUP BY relnamespace HAVING pg_catalog.count(*) = 4`;

const ignore = () => {};

/** Given no password, the driver would send this process's PGPASSWORD or .pgpass, which may be for our own database. */
function withOwnPassword(url: string): string {
  const [address = '', query = ''] = url.split('#', 1)[0]?.split(/\?(.*)/s) ?? [];
  if (/^[^/]*\/\/[^/:]*:[^/]+@/.test(address) || new URLSearchParams(query).getAll('password').at(-1)) return url;
  return `${address}?${query}&password=none`;
}

export function openCatalogPool(url: string, limits: Limits): CatalogPool {
  const pool = new pg.Pool({
    connectionString: withOwnPassword(url),
    max: limits.catalogConnections,
    connectionTimeoutMillis: limits.catalogConnectTimeoutMs,
    application_name: 'certgate-sql',
    keepAlive: true,
  });
  // A lost connection shows in the next query on it.
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  const probe = { text: IS_CERTGATE, query_timeout: limits.catalogConnectTimeoutMs };
  return {
    async connect() {
      const client = await pool.connect();
      try {
        // Asked each time: a name can come to point elsewhere, and a database can be set up after it was registered.
        if ((await client.query(probe)).rowCount === 0) return client;
        throw forbidden('OWN_DATABASE', "certgate's own database can never be a catalog");
      } catch (error) {
        client.release(true);
        throw error;
      }
    },
    end: () => pool.end(),
  };
}

/** The driver's and the server's messages name a host, a role or a file, and never the password. */
function causeOf(error: unknown): string {
  if (error instanceof TypeError || error instanceof URIError) return 'it is malformed; percent-encode its password';
  return error instanceof Error ? error.message || String(Reflect.get(error, 'code')) : 'it gave no reason';
}

/** Refuses a URL that cannot be a catalog's. */
export async function tryCatalogUrl(url: string, limits: Limits): Promise<void> {
  const pool = openCatalogPool(url, limits);
  try {
    (await pool.connect()).release();
  } catch (error) {
    if (error instanceof Refusal) throw invalid(error.code, `url: ${error.message}`);
    throw invalid('CATALOG_UNREACHABLE', `url: no connection could be made: ${causeOf(error)}`);
  } finally {
    pool.end().catch(ignore);
  }
}
