import { createHash } from 'node:crypto';
import type { z } from 'zod';
import type { ApplyOutcome, ApplyProgress, ConfigChange } from '../../../api/apply.js';
import { describeActor } from '../../../core/audit/chain.js';
import type { Caller } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Admitted } from '../../../core/plugin/route.js';
import { allowTimeFor } from '../../../core/writes/lock-holders.js';
import type { Steps } from '../../../core/writes/steps.js';
import { forEachPaced, WRITING } from '../../../core/writes/time-slices.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { ANY_RESOURCE } from '../../../policy/model/resources.js';
import { accessChanges } from './access.js';
import { Ownership } from './ownership.js';
import { type outline, readConfiguration } from './read.js';
import { Run } from './run.js';
import { TimeLimit } from './time-limit.js';

async function digestOf(changes: readonly ConfigChange[]): Promise<string> {
  const hash = createHash('sha256');
  await forEachPaced(WRITING, changes, (change) => hash.update(JSON.stringify(change)));
  return hash.digest('hex');
}

/** Each change has its own record, as its route would write it. This one says that they came together, and from where. */
function recordRun(unit: UnitOfWork, name: string | undefined, { changes, adopted }: ApplyOutcome): void {
  if (changes.length === 0 && unit.appended.size === 0) return;
  unit.audit('config:Apply', `config:${name ?? ''}`, { changes: changes.length, adopted: adopted.length });
}

export async function applyConfiguration(
  { write, refusals }: Core,
  { actor, caller, body }: Admitted & { caller: Caller; body: z.output<typeof outline> },
  progress: ApplyProgress,
): Promise<ApplyOutcome> {
  const { dryRun, prune, ifPlan } = body;
  if (prune && body.config.name === undefined) {
    throw invalid('INVALID_REQUEST', 'config.name: is required for pruning, which deletes only what that name owns');
  }
  const config = await readConfiguration(body.config, progress);
  Object.assign(progress, { stage: 'waiting', done: 0 });

  async function operation(unit: UnitOfWork, inSteps: () => Steps): Promise<ApplyOutcome> {
    const { entities, now } = unit;
    progress.stage = 'applying';
    const timeLimit = new TimeLimit(unit);
    await allowTimeFor(unit.tx, progress.total);
    const [steps, ownership] = [inSteps(), await Ownership.load(unit, config.name)];
    const onDenied = (action: string, target = ANY_RESOURCE, code = '') =>
      refusals.record({ time: new Date(now), ...describeActor(entities, actor), action, target, code });
    const run = new Run({ unit, steps, caller, config, ownership, progress, timeLimit, onDenied });
    await run.applyItems();
    if (prune) await run.prune();

    const { outcome } = run;
    const plan = dryRun || ifPlan !== undefined ? await digestOf(outcome.changes) : undefined;
    if (ifPlan !== undefined && ifPlan !== plan) {
      throw conflict(
        'PLAN_CHANGED',
        'something has changed since the plan was made, so nothing was applied; plan again',
      );
    }
    if (dryRun) {
      const access = await accessChanges(steps, new Visibility(entities, caller, now), timeLimit);
      return { ...outcome, plan, access };
    }
    recordRun(unit, config.name, outcome);
    progress.stage = 'storing';
    return outcome;
  }

  return write(actor, operation, { dryRun });
}
