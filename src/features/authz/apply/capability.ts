import { type ApplyProgress, applyEndpoints as api, MAX_CONFIG_BYTES } from '../../../api/apply.js';
import type { Caller } from '../../../core/callers/caller.js';
import { forbidden, tooMany } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Accepted, Route } from '../../../core/plugin/route.js';
import { actionsIn, effectivePermissionsOf, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { Entities } from '../../../policy/model/entities.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { applyConfiguration } from './apply.js';
import { exportConfiguration } from './export.js';
import { forgetOwnersOfDeleted } from './ownership.js';
import { outline } from './read.js';

/** The actions on the objects that a configuration holds. */
const ON_ITS_OBJECTS =
  /^iam:\w+(Identit(y|ies)|Groups?|GroupMember|Roles?|Polic(y|ies))$|^storage:\w+Volume(Group)?s?$/;
const MAX_VALUES = 4_000_000;
/** Each holds a whole configuration in memory. */
const MOST_AT_ONCE = 8;

/** Someone who could do nothing with these routes does not get to make a node work through a large body. */
function requireSomeAction(entities: Entities, caller: Caller): void {
  const identity = callingIdentity(entities, caller);
  const { possible } = effectivePermissionsOf(viewOf(entities), identity);
  if (actionsIn(possible).some((action) => ON_ITS_OBJECTS.test(action))) return;
  const { name, role } = identity;
  throw forbidden('NOT_ALLOWED', `"${name}" (${role}) may neither read nor change what a configuration holds`);
}

function configRoutes(core: Core): Route[] {
  const { replica } = core;
  const underWay = new Set<{ readonly identityId: string; readonly progress: ApplyProgress }>();
  const ofCaller = (caller: Caller) => [...underWay].filter(({ identityId }) => identityId === caller.identityId);

  async function tracked<T>(
    caller: Caller,
    stage: ApplyProgress['stage'],
    work: (progress: ApplyProgress) => Promise<T>,
  ) {
    if (ofCaller(caller).length >= MOST_AT_ONCE) {
      throw tooMany('BUSY', 'too many of your applies and exports are under way', { retryAfterSeconds: 1 });
    }
    const entry = { identityId: caller.identityId, progress: { stage, done: 0, total: 0 } };
    underWay.add(entry);
    return work(entry.progress).finally(() => underWay.delete(entry));
  }

  const applying = route(
    { ...api.apply, body: outline },
    {
      bodyLimit: MAX_CONFIG_BYTES,
      takesAccessAway: true,
      answer: (call) => tracked(call.caller, 'reading', (progress) => applyConfiguration(core, call, progress)),
    },
  );
  return [
    {
      ...applying,
      endpoint: api.apply,
      accept(request, { maxJsonDepth }) {
        let parsed: Accepted | undefined;
        return {
          get isDryRun() {
            return parsed?.isDryRun;
          },
          answer(admitted) {
            if (admitted.caller) requireSomeAction(replica.entities, admitted.caller);
            parsed = applying.accept(request, { maxJsonDepth, maxJsonValues: MAX_VALUES });
            return parsed.answer(admitted);
          },
        };
      },
    },
    route(api.getApplyProgress, {
      answer: ({ caller }) =>
        ofCaller(caller).find(({ progress }) => progress.stage !== 'none')?.progress ?? {
          stage: 'none' as const,
          done: 0,
          total: 0,
        },
    }),
    route(api.exportConfig, {
      answer({ caller, now }) {
        requireSomeAction(replica.entities, caller);
        return tracked(caller, 'none', () => exportConfiguration(replica.entities, caller, now));
      },
    }),
  ];
}

export const apply: Capability = { open: (core) => ({ routes: configRoutes(core), rules: [forgetOwnersOfDeleted] }) };
