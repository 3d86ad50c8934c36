import { type LdapSettings, serversOf } from '../../../../api/source-settings.js';
import { SourceError } from '../person.js';
import { type Connection, openConnection } from './connection.js';
import { describeResult, RESULT } from './results.js';
import { type Search, searcher } from './search.js';

/** How many times `timeoutSeconds` a whole call to one server may take. */
const PATIENCE = { login: 3, listing: 360 };

/** A server that failed is tried last for this long, so that not every login waits for it. */
const AVOID_MS = 60_000;

export interface Call {
  readonly patience: keyof typeof PATIENCE;
  readonly signal?: AbortSignal | undefined;
}

export interface Session {
  readonly connection: Connection;
  readonly search: Search;
  /** Binds as bindDn, or anonymously if there is none. */
  bindReader(): Promise<void>;
}

function sessionOn(connection: Connection, settings: LdapSettings): Session {
  return {
    connection,
    search: searcher(connection, settings),
    async bindReader() {
      const { bindDn = '', bindPassword = '' } = settings;
      const result = await connection.bind(bindDn, bindPassword);
      if (result.status === RESULT.success) return;
      const what = bindDn ? 'bindDn and bindPassword' : 'an anonymous bind, so set bindDn';
      throw new SourceError('unavailable', `the directory refuses ${what}: ${describeResult(result)}`);
    },
  };
}

/** Runs `work` with a way to connect to one server, and closes what it opened. */
export async function onServer<T>(
  settings: LdapSettings,
  url: string,
  { patience, signal }: Call,
  work: (connect: () => Promise<Session>) => Promise<T>,
): Promise<T> {
  const seconds = settings.timeoutSeconds * PATIENCE[patience];
  const stop = new AbortController();
  const cancel = () => stop.abort('it was cancelled');
  const timer = setTimeout(() => stop.abort(`not finished within ${seconds} s`), seconds * 1000);
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  let connection: Connection | undefined;
  try {
    return await work(async () => {
      connection = await openConnection(settings, url, stop.signal);
      return sessionOn(connection, settings);
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', cancel);
    connection?.close();
  }
}

/**
 * Gives a function that runs `work`, bound as the reader, on the first server that can do all of it. A server's
 * verdict on a person is final: only one that is unavailable is passed over.
 */
export function withFailover(settings: LdapSettings, now: () => number) {
  const avoidUntil = new Map<string, number>();
  const isAvoided = (url: string) => Number((avoidUntil.get(url) ?? 0) > now());

  return async <T>(call: Call, work: (session: Session) => Promise<T>): Promise<T> => {
    const faults = new Set<string>();
    for (const url of serversOf(settings.url).sort((a, b) => isAvoided(a) - isAvoided(b))) {
      try {
        return await onServer(settings, url, call, async (connect) => {
          const session = await connect();
          await session.bindReader();
          return work(session);
        });
      } catch (error) {
        if (!(error instanceof SourceError && error.kind === 'unavailable') || call.signal?.aborted) throw error;
        avoidUntil.set(url, now() + AVOID_MS);
        faults.add(error.message);
      }
    }
    throw new SourceError('unavailable', [...faults].join('; '));
  };
}
