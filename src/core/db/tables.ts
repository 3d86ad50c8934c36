import type { Kysely } from 'kysely';

/**
 * The tables that are queried through Kysely's builder. A capability adds its own by augmenting this interface.
 * Tables that are held in memory are described by their `ReplicatedTable` instead.
 */
export interface Tables {
  revision: { revision: number; headCommitId: string };
  changeLog: { revision: number; commitId: string; changes: unknown; createdAt: Date };
  keyring: { masterKeyId: string; name: string; wrapped: string };
}

export type Db = Kysely<Tables>;
