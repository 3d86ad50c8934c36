import type { KeyType } from '../../../ca/index.js';
import type { PairFiles } from '../key-pair.js';

/** What an agent keeps fresh, and where it asks. */
export interface Plan {
  readonly urls: readonly string[];
  readonly publicUrls: readonly string[];
  /** The client certificate, by which the agent is known. */
  readonly own: PairFiles;
  readonly server: PairFiles | undefined;
  readonly ca: string;
  readonly crls: string;
  readonly reload: string | undefined;
  readonly keyType: KeyType | undefined;
  /** Seconds. */
  readonly ttl: number | undefined;
  readonly intervalMs: number;
}

export type Log = (level: 'info' | 'error', message: string) => void;
