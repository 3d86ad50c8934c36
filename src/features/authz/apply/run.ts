import type { ApplyOutcome, ApplyProgress, ConfigChange } from '../../../api/apply.js';
import { actingAs, isAllowed } from '../../../core/callers/authorize.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { grants as grantRows } from '../../../core/db/entity-tables.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { conflict, Refusal } from '../../../core/errors/refusal.js';
import type { Steps } from '../../../core/writes/steps.js';
import { forEachPaced, pacer, WRITING } from '../../../core/writes/time-slices.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Call, Kind, Planned, Planning, Removal } from './kind.js';
import { grants } from './kinds/grants.js';
import { KINDS } from './kinds/index.js';
import { isMembership, type Ownership } from './ownership.js';
import { type Configuration, pathOf } from './read.js';
import type { TimeLimit } from './time-limit.js';

export interface RunOptions {
  readonly unit: UnitOfWork;
  readonly steps: Steps;
  readonly caller: Caller;
  readonly config: Configuration;
  readonly ownership: Ownership;
  readonly progress: ApplyProgress;
  readonly timeLimit: TimeLimit;
  /** For the audit log, which would otherwise not say what was refused. */
  onDenied(action: string, resource: string | undefined, code: string): void;
}

/** To keep one of these from being pruned is to keep someone's access. */
const GIVE_ACCESS: readonly Kind['type'][] = ['group', 'membership', 'accessPolicy'];

/** A shared object is usually in use, and that must not keep one of its owners from letting go of it. */
const STILL_IN_USE = ['VOLUME_GROUP_NOT_EMPTY', 'POLICY_ATTACHED', 'ROLE_IN_USE'];

/** An item that has been applied, and its object. */
interface Listed {
  readonly path: string;
  readonly planned: Planned;
}

/** One application of a configuration. Each call that it takes is a step, judged as that call alone would be. */
export class Run {
  readonly outcome: ApplyOutcome = { changes: [], adopted: [], warnings: [] };
  readonly #options: RunOptions;
  readonly #planning: Planning;
  readonly #listed = new Map<Kind, Map<string, Listed>>();
  readonly #pace = pacer(WRITING);

  constructor(options: RunOptions) {
    const { unit, caller, config, ownership, timeLimit } = options;
    const { entities, now } = unit;
    this.#options = options;
    this.#planning = {
      config,
      entities,
      ownership,
      timeLimit,
      visibility: new Visibility(entities, caller, now),
    };
  }

  #pause(): Promise<void> | undefined {
    this.#options.timeLimit.requireTimeLeft();
    return this.#pace();
  }

  /** Creates and updates. */
  async applyItems(): Promise<void> {
    const { steps, progress } = this.#options;
    for (const kind of KINDS) {
      const listed = new Map<string, Listed>();
      this.#listed.set(kind, listed);
      let index = 0;
      for (const planned of await kind.plan(this.#planning, steps.entities)) {
        const path = pathOf(kind.section, index++);
        for (const call of planned.calls) await this.#make(call, path);
        this.#report(kind, planned);
        const id = planned.idIn?.(steps.entities);
        if (id !== undefined && !listed.has(id)) {
          listed.set(id, { path, planned });
          await this.#own(kind, id, planned);
        }
        progress.done++;
        await this.#pause();
      }
    }
  }

  /** Deletes what the configuration owns and no longer lists. */
  async prune(): Promise<void> {
    const { ownership } = this.#options;
    const pruned = new Set<string>();
    for (const kind of KINDS.toReversed()) {
      const { type } = kind;
      const dropped = [...ownership.owned(type)].filter((id) => !this.#listed.get(kind)?.has(id));
      const otherOwners = await ownership.ownedByOthers(type, dropped);
      for (const { id, name, call } of await this.#removals(kind, dropped)) {
        const other = otherOwners.get(id);
        if (other === undefined) {
          await this.#make(call, `pruning the ${type} "${name}"`);
          this.outcome.changes.push({ op: 'delete', type, name });
          pruned.add(id);
        } else {
          if (await this.#couldDelete(kind, id, STILL_IN_USE)) ownership.release(type, id);
          this.outcome.warnings.push(`${type} ${name}: it stays, since the configuration "${other}" owns it too`);
          await this.#pause();
        }
      }
    }
    if (pruned.size === 0) return;
    await this.#requireListedRemain();
    await this.#reportGrantsThatWentAlong(pruned);
  }

  /** By name, so that a plan reads the same each time. */
  async #removals(kind: Kind, ids: readonly string[]) {
    const removals: (Removal & { id: string })[] = [];
    await forEachPaced(WRITING, ids, (id) => {
      const removal = kind.removal?.(this.#options.steps.entities, id, this.#planning.visibility);
      if (removal) removals.push({ id, ...removal });
    });
    return removals.sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
  }

  #actorFor({ action, resource }: Call): Actor {
    return { ...actingAs(this.#options.caller, (entities) => ({ action, resource: resource(entities) })), action };
  }

  async #make(call: Call, path: string): Promise<void> {
    const { steps, onDenied } = this.#options;
    try {
      await steps.take(this.#actorFor(call), call.run);
    } catch (error) {
      if (!(error instanceof Refusal) || error.kind === 'unavailable') throw error;
      if (error.kind === 'forbidden') onDenied(call.action, call.resource(steps.entities), error.code);
      throw new Refusal(error.kind, error.code, `${path}${call.field ?? ''}: ${error.message}`, error.extra);
    }
    await this.#pause();
  }

  #report({ type }: Kind, { name, isNew, calls, details = [], warnings = [] }: Planned): void {
    for (const warning of warnings) this.outcome.warnings.push(`${type} ${name}: ${warning}`);
    if (calls.length === 0) return;
    const change: ConfigChange = isNew
      ? { op: 'create', type, name }
      : { op: 'update', type, name, details: [...details] };
    this.outcome.changes.push(change);
  }

  async #own(kind: Kind, id: string, { name, isNew }: Planned): Promise<void> {
    const { ownership, unit } = this.#options;
    const { type } = kind;
    if (ownership.config === undefined || ownership.owns(type, id)) return;
    // Adding a member succeeds also if it was one, so the plan cannot tell whether the membership is new.
    const wasThere = !isNew || (type === 'membership' && isMembership(unit.entities, id));
    if (wasThere && !(await this.#mayAdopt(kind, id))) return;
    ownership.claim(type, id);
    if (!isNew) this.outcome.adopted.push({ type, name });
  }

  /**
   * To own something is to have it deleted by the next prune, which someone with more power may run, and to keep other
   * owners from pruning it. So the caller must be able to delete it, and may not share what gives access.
   */
  async #mayAdopt(kind: Kind, id: string): Promise<boolean> {
    const { ownership, unit } = this.#options;
    if (actsAsSuperAdmin(unit)) return true;
    if (GIVE_ACCESS.includes(kind.type) && (await ownership.ownedByOthers(kind.type, [id])).size > 0) return false;
    return this.#couldDelete(kind, id);
  }

  async #couldDelete(kind: Kind, id: string, exceptFor: readonly string[] = []): Promise<boolean> {
    const { unit, steps, caller } = this.#options;
    if (actsAsSuperAdmin(unit)) return true;
    const call = kind.removal?.(steps.entities, id, this.#planning.visibility)?.call;
    if (!call) return false;
    const permit = { action: call.action, resource: call.resource(steps.entities) };
    if (!isAllowed(steps.entities, caller, permit, unit.now)) return false;
    try {
      await steps.rehearse(this.#actorFor(call), call.run);
      return true;
    } catch (error) {
      if (!(error instanceof Refusal) || error.kind === 'unavailable') throw error;
      return exceptFor.includes(error.code);
    }
  }

  /** Deleting a group or a volume takes its grants and memberships along, and those may still be listed. */
  async #requireListedRemain(): Promise<void> {
    const { entities } = this.#options.steps;
    for (const listed of this.#listed.values()) {
      await forEachPaced(WRITING, listed.values(), ({ path, planned }) => {
        if (planned.idIn?.(entities) !== undefined) return;
        const advice = 'list that again, or take this out too';
        throw conflict('PRUNED_IN_USE', `${path}: it refers to something that pruning would delete; ${advice}`);
      });
    }
  }

  async #reportGrantsThatWentAlong(pruned: ReadonlySet<string>): Promise<void> {
    const { entities, visibility } = this.#planning;
    const names: string[] = [];
    await forEachPaced(WRITING, this.#options.steps.sum.changes(grantRows), ({ id, after }) => {
      const removal = after || pruned.has(id) ? undefined : grants.removal?.(entities, id, visibility);
      if (removal) names.push(removal.name);
    });
    for (const name of names.sort()) this.outcome.changes.push({ op: 'delete', type: grants.type, name });
  }
}
