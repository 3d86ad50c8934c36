import { conflict } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { actorFor } from './people.js';
import { type SourceRecord, sourceRecords } from './tables.js';

/** So many people at most go into one write, which is then all that a revocation can have to wait for. */
const PEOPLE_PER_WRITE = 100;

/** What a source said under its old settings counts for nothing under the new. */
export function requireUnchanged(entities: Entities, { id, version }: SourceRecord): void {
  if (sourceRecords.in(entities).get(id)?.version === version) return;
  throw conflict('SOURCE_CHANGED', `the source "${id}" was changed or deleted meanwhile; try again`);
}

export interface SourceWrite {
  readonly name: string;
  readonly address?: string | null;
  readonly dryRun?: boolean;
  /** For logins, which come in any number. A sync or a put must not queue behind them to suspend someone. */
  readonly isLogin?: boolean;
}

/** A unit that is never stored. */
export const trialUnit = (core: Core, name: string) =>
  new UnitOfWork(core.replica.entities, core.db, actorFor(name), core.clock());

/**
 * Makes a change in a source's name. `operation` only stages. It is first tried on a unit that is thrown away, which
 * is all of a dry run, and spares the revision lock whenever there is nothing to change.
 */
export async function writeAsSource<T>(core: Core, how: SourceWrite, operation: (unit: UnitOfWork) => T): Promise<T> {
  const actor = actorFor(how.name, how.address);
  const trial = trialUnit(core, how.name);
  const result = operation(trial);
  if (how.dryRun || trial.staged.size === 0) return result;
  const commit = (unit: UnitOfWork) => {
    const stored = operation(unit);
    if (unit.staged.size > 0 && unit.entries.length === 0) unit.audit('system:Vouch', `source:${how.name}`);
    return stored;
  };
  if (how.isLogin) return core.write(actor, commit);
  // A sync makes many writes, and a slow guard must not hold up each of them.
  return core.write({ ...actor, replyWaits: true }, commit, { action: 'iam:SyncSource' });
}

export function* batchesOf<T>(items: readonly T[]): Generator<readonly T[]> {
  for (let at = 0; at < items.length; at += PEOPLE_PER_WRITE) yield items.slice(at, at + PEOPLE_PER_WRITE);
}
