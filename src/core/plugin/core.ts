import type pg from 'pg';
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import type { Warning } from '../../api/status.js';
import type { Decision } from '../../policy/decide/volume-access.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import type { RefusalLog } from '../audit/refusal-log.js';
import type { Visible } from '../callers/visibility.js';
import type { Config } from '../config/config.js';
import type { ClockWatch } from '../db/clock-watch.js';
import type { Keyring } from '../db/keyring.js';
import type { Replica } from '../db/replica.js';
import type { ReplicatedTable } from '../db/replicated-table.js';
import type { Db } from '../db/tables.js';
import type { GuardWait } from '../guards/wait.js';
import type { CredentialKind } from '../lineage/credentials.js';
import type { LastUses } from '../lineage/last-use.js';
import type { LimitHits } from '../writes/limit-hits.js';
import type { UnitOfWork, WriteRule } from '../writes/unit-of-work.js';
import type { Write } from '../writes/writer.js';
import type { Authority } from './authority.js';
import type { AuthScheme, Route } from './route.js';

/** An answer to a question about data access. */
export interface Decided {
  readonly time: number;
  /** The id of the identity that asked. */
  readonly askedBy: string;
  /** The name of the identity that it was about, or else whatever short text stood for it. */
  readonly subject: string;
  /** Such as `volume:read`. */
  readonly action: string;
  /** For a volume action the volume's name, and otherwise the resource as it was asked about. */
  readonly resource: string;
  readonly decision: Decision;
  /** The caller wants it logged even if it is an allow. */
  readonly log?: boolean | undefined;
}

/** What a node gives each of its capabilities. */
export interface Core {
  readonly config: Config;
  readonly connection: pg.ClientConfig;
  /** For reading, and for rows that no decision depends on. Changes go through `write`. */
  readonly db: Db;
  readonly replica: Replica;
  readonly write: Write;
  readonly guardWait: GuardWait;
  readonly keyring: Keyring;
  readonly authority: Authority;
  readonly refusals: RefusalLog;
  readonly lastUses: LastUses;
  readonly limitHits: LimitHits;
  readonly log: Logger;
  readonly metrics: Registry;
  /** While `clockWatch` doubts this host's clock, this gives the likeliest time instead. */
  readonly clock: () => number;
  readonly clockWatch: ClockWatch;
  /** Tells the capabilities that log or count decisions. */
  decided(event: Decided): void;
  /** What all capabilities contribute. Complete once each has been opened. */
  readonly hooks: readonly Hooks[];
  /** The `credentials` of all hooks. Complete likewise. */
  readonly credentialKinds: readonly CredentialKind[];
}

export interface Job {
  readonly name: string;
  /** The pause after one run, and before the first. */
  readonly everyMs: number;
  /** Runs on one node at a time, under an advisory lock, and never while the clock is in doubt. All purges are. */
  readonly exclusive?: boolean;
  /** `stopping` is aborted when the node stops, which waits for the run to end. */
  run(stopping: AbortSignal): unknown;
}

export type VisibleIdentities = Visible<Pick<IdentityRecord, 'name'>>;

export interface Hooks {
  readonly routes?: readonly Route[];
  readonly schemes?: readonly AuthScheme[];
  readonly credentials?: readonly CredentialKind[];
  readonly rules?: readonly WriteRule[];
  /** Run after every rule, so they see all that a write will store. They may only append rows. */
  readonly observers?: readonly WriteRule[];
  readonly jobs?: readonly Job[];
  /** On the path of every check, so it only takes note, and never throws. */
  onDecision?(event: Decided): void;
  /** Those that name an identity are left out unless it is `visible`. */
  warnings?(visible: VisibleIdentities): Warning[] | Promise<Warning[]>;
  /** The node has begun to serve. */
  start?(): unknown;
  /** The node has begun to stop: end the replies that would otherwise stay open. */
  drain?(): void;
  /** The last request has been answered, and the database is still open. */
  stop?(): unknown;
}

export interface AdminContext {
  readonly config: Config;
  readonly keyring: Keyring;
  readonly admin: IdentityRecord;
}

/** One subject of the product, with its tables, rules and routes. */
export interface Capability {
  /** Its own tables that every node holds in memory. */
  readonly replicatedTables?: readonly ReplicatedTable[];
  /** Adds to the transaction that sets up a new database. It is run again if that was interrupted. */
  seed?(unit: UnitOfWork, context: AdminContext): unknown;
  /** Adds to `admin recover`. */
  recover?(unit: UnitOfWork, context: AdminContext): unknown;
  /** Starts nothing by itself: commands that serve no requests call it too, for its rules. */
  open(core: Core): Hooks;
}
