import { hash } from 'node:crypto';
import type { ColumnType } from 'kysely';
import type { LdapSettings, OidcSettings } from '../../../api/source-settings.js';
import type { SyncCounts, SyncProgress } from '../../../api/sources.js';
import { privateTable } from '../../../core/db/replicated-table.js';
import { Table } from '../../../policy/model/table.js';
import type { MissingGroup } from './person.js';

export type PublicSettings = Omit<LdapSettings, 'bindPassword'> | Omit<OidcSettings, 'clientSecret'>;
export type SourceType = PublicSettings['type'];

/** What a directory last showed of the groups that the settings name. */
export interface GroupFaults {
  readonly missing: readonly MissingGroup[];
  readonly empty: readonly string[];
}

export interface SourceRecord {
  /** Its name. */
  readonly id: string;
  /** New with each change of its settings. */
  readonly version: string;
  /** Which directory or provider its external ids belong to. */
  readonly realm: string;
  readonly settings: PublicSettings;
  readonly sealed: string | null;
  /** Who, short of a super_admin, chose its settings. They could log in as any of its people. */
  readonly obtainedBy: readonly string[];
  /** When its last sync began to read. That speaks for everyone, and spares a write to each link. */
  readonly listedAt: number | null;
  /** New whenever the settings come to read groups from another place. */
  readonly groupsReadBy: string | null;
  /** For warnings only: each login and sync looks for itself. */
  readonly groupFaults: GroupFaults | null;
  readonly createdAt: number;
  readonly updatedAt: number;
}

export type SourceOf<Type extends SourceType> = SourceRecord & { readonly settings: { readonly type: Type } };

/**
 * What a source last said of someone's groups, kept so that a change of the mappings need not wait for its next
 * assertion.
 */
export interface KnownGroups {
  /** The source's `groupsReadBy` when they were read. */
  readonly readBy: string;
  /** Their keys, sorted and joined with spaces. */
  readonly keys: string;
  /** The ids of the groups that the mappings made of them. */
  readonly given: readonly string[];
  /**
   * Set if the source has left the groups out since it last told them, so that there are no keys. It holds a digest of
   * each mapping that restricted then, as only for those is the person known to have kept what applied to them.
   */
  readonly withheldUnder?: readonly string[];
}

/** Ties one of a source's entries to an identity. It outlives a rejection, a revocation and the source itself. */
export interface LinkRecord {
  readonly id: string;
  readonly source: string;
  readonly realm: string;
  readonly externalId: string;
  readonly name: string;
  /** Null after a rejection, and for someone whose name is that of a revoked identity. */
  readonly identityId: string | null;
  readonly rejected: boolean;
  /** The attributes that the source set, and may take away, each with the LDAP attribute or claim that it came from. */
  readonly attributeOrigins: Readonly<Record<string, string>>;
  readonly groups: KnownGroups | null;
  /**
   * When the source last spoke of this person, but for a sync that changed nothing. Nothing that it said earlier may
   * undo that.
   */
  readonly asOf: number;
}

export const linkId = ({ id, realm }: SourceRecord, externalId: string) =>
  hash('sha256', JSON.stringify([id, realm, externalId]), 'base64url');

export const sourceRecords = privateTable<SourceRecord>({
  name: 'sources',
  fields: {
    id: 'value',
    version: 'value',
    realm: 'value',
    settings: 'value',
    sealed: 'value',
    obtainedBy: 'value',
    listedAt: 'time',
    groupsReadBy: 'value',
    groupFaults: 'value',
    createdAt: 'time',
    updatedAt: 'time',
  },
  create: () => new Table(),
});

export const links = privateTable<LinkRecord, 'identity', 'source'>({
  name: 'source_links',
  fields: {
    id: 'value',
    source: 'value',
    realm: 'value',
    externalId: 'value',
    name: 'value',
    identityId: 'value',
    rejected: 'value',
    attributeOrigins: 'value',
    groups: 'value',
    asOf: 'time',
  },
  create: () =>
    new Table({
      unique: { identity: (link) => link.identityId ?? undefined },
      many: { source: (link) => [link.source] },
    }),
});

type Json<T> = ColumnType<T | null, string | null, string | null>;

declare module '../../../core/db/tables.js' {
  interface Tables {
    sourceRefreshTokens: { linkId: string; source: string; audience: string; sealed: string; triedAt: Date };
    sourceSyncs: {
      source: string;
      runner: string | null;
      leasedUntil: Date | null;
      progress: Json<SyncProgress>;
      lastAttemptAt: Date | null;
      lastSuccessAt: Date | null;
      error: string | null;
      counts: Json<SyncCounts>;
    };
  }
}
