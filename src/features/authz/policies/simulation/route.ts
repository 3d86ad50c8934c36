import { policyEndpoints as api, type Draft } from '../../../../api/policies.js';
import { authorize } from '../../../../core/callers/authorize.js';
import type { Caller } from '../../../../core/callers/caller.js';
import { judgedBy, onlyVisible, Visibility } from '../../../../core/callers/visibility.js';
import { found, tooMany } from '../../../../core/errors/refusal.js';
import type { Core } from '../../../../core/plugin/core.js';
import { route } from '../../../../core/plugin/json-route.js';
import type { Route } from '../../../../core/plugin/route.js';
import { listVisible } from '../../../../core/plugin/visible-lists.js';
import { pacer } from '../../../../core/writes/time-slices.js';
import { SupposedDocument } from '../../../../policy/documents/compile.js';
import type { Entities } from '../../../../policy/model/entities.js';
import { policyResource, resourceOfIdentity, volumeResource } from '../../../../policy/model/resources.js';
import { groupNamed } from '../../../registry/groups/groups.js';
import { identityNamed } from '../../../registry/identities/lookup.js';
import { policyNamed } from '../policies.js';
import { surroundingsFor } from '../surroundings.js';
import { type CheckedDocument, compileForSaving } from '../validate.js';
import { noFindings, simulate, sizeOf } from './simulate.js';
import type { Proposal } from './worlds.js';

const MAX_RUNNING = 4;

/** Gives false if time ran out first. */
export async function runInSlices(owner: string, steps: Iterable<void>, timeoutMs: number): Promise<boolean> {
  const pace = pacer(owner);
  const deadline = performance.now() + timeoutMs;
  for (const _ of steps) {
    const paused = pace();
    if (!paused) continue;
    await paused;
    if (performance.now() > deadline) return false;
  }
  return true;
}

function proposalOf(entities: Entities, draft: Draft, checked: CheckedDocument | undefined): Proposal {
  const idsOf = ({ groups, users }: Draft['attach'] = { groups: [], users: [] }) => [
    ...groups.map((name) => groupNamed(entities, name).id),
    ...users.map((name) => identityNamed(entities, name).id),
  ];
  const attachments = new Map<string, boolean>();
  for (const id of idsOf(draft.attach)) attachments.set(id, true);
  for (const id of idsOf(draft.detach)) attachments.set(id, false);

  const unsaved = { id: 'draft', name: draft.name, version: 0, builtIn: false, createdAt: 0, updatedAt: 0 };
  const document = new SupposedDocument(() => checked?.statements ?? []);
  if (checked) return { policy: { ...(entities.policyNamed(draft.name) ?? unsaved), document }, attachments };
  const policy = policyNamed(entities, draft.name);
  return { policy: draft.document === null ? { ...policy, document } : policy, attachments };
}

export function simulationRoute(core: Core): Route {
  const { config, replica } = core;
  let running = 0;

  async function run(draft: Draft, caller: Caller, now: number) {
    const { document, identity, volume, limit } = draft;
    const around = surroundingsFor(core, new Visibility(replica.entities, caller, now));
    const checked =
      document === undefined || document === null
        ? undefined
        : await compileForSaving(document, around(replica.entities.policyNamed(draft.name)));
    const { entities, revision } = replica;
    const identities = identity ? [identityNamed(entities, identity)] : entities.identities.values();
    const volumes = volume
      ? [found(entities.volumes.find('name', volume), 'volume', volume)]
      : entities.volumes.values();
    const visibility = new Visibility(entities, caller, now);
    const reviewable = visibility.allowed('authz:ReviewAccess');
    const reviewed = {
      identities: await listVisible(visibility, identities, judgedBy(reviewable, resourceOfIdentity)),
      volumes: onlyVisible(
        volumes,
        judgedBy(reviewable, (one) => volumeResource(entities, one)),
      ),
    };
    const findings = noFindings();
    const steps = simulate(entities, proposalOf(entities, draft, checked), { ...reviewed, limit, now }, findings);
    const complete = await runInSlices(caller.identityId, steps, config.simulationTimeoutMs);
    const truncated = !complete || sizeOf(findings.totals) > findings.changes.length;
    return { ...findings, truncated, complete, warnings: checked?.warnings ?? [], revision };
  }

  return route(api.simulatePolicy, {
    answer({ caller, body, now }) {
      const { entities } = replica;
      authorize(entities, caller, { action: 'iam:GetPolicy', resource: policyResource(entities, body.name) }, now);
      if (running >= MAX_RUNNING) throw tooMany('BUSY', 'too many simulations are running', { retryAfterSeconds: 1 });
      running++;
      return run(body, caller, now).finally(() => running--);
    },
  });
}
