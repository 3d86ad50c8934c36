import { checkEndpoints as api, type Check, type CheckResult } from '../api/checks.js';
import { authorize } from '../callers/authorize.js';
import type { Caller } from '../callers/caller.js';
import { checkVolume, type Subject } from '../policy/volume-access.js';
import { invalid } from '../refusal.js';
import type { Capability, Core } from '../server/core.js';
import { route } from '../server/json-route.js';
import type { Route } from '../server/route.js';
import { subjectOf } from './subjects.js';

function checkRoutes({ config, replica }: Core): Route[] {
  /** Never waits, so that all it decides is at one revision. */
  function decider(caller: Caller, now: number): (check: Check, index?: number) => CheckResult {
    const { directory, revision } = replica;
    let mayAskAboutOthers = false;
    return (check, index) => {
      const subject: Subject = check.self
        ? { by: 'name', identity: directory.identities.get(caller.identityId) }
        : subjectOf(directory, check, index);
      if (!mayAskAboutOthers && subject.identity?.id !== caller.identityId) {
        authorize(directory, caller, { action: 'authz:Check' }, now);
        mayAskAboutOthers = true;
      }
      const request = check.self ? { ...check, sessionPolicy: caller.credential.sessionPolicy } : check;
      const { allowed, reason, policy } = checkVolume(directory, subject, request, now);
      return { allowed, reason, policy, revision };
    };
  }

  return [
    route(api.check, { answer: ({ caller, body, now }) => decider(caller, now)(body) }),
    route(api.checkBatch, {
      bodyLimit: config.maxBatchBodyBytes,
      answer({ caller, body: { checks }, now }) {
        if (checks.length > config.maxBatchSize) {
          throw invalid('BATCH_TOO_LARGE', `checks: a batch holds at most ${config.maxBatchSize}`);
        }
        return { results: checks.map(decider(caller, now)) };
      },
    }),
  ];
}

export const access: Capability = { open: (core) => ({ routes: checkRoutes(core) }) };
