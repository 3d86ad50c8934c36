import type { CheckResult } from '../../../api/checks.js';
import type { Caller } from '../../../core/callers/caller.js';
import { checkGuard } from '../../../core/callers/questions.js';
import { sessionPolicyOver } from '../../../core/callers/session-policy.js';
import type { Core } from '../../../core/plugin/core.js';
import { checkVolume, VOLUME_ACTIONS } from '../../../policy/decide/volume-access.js';
import { type Question, subjectOf } from './subjects.js';

/**
 * Answers one request's volume checks, all at one revision: do not wait between making it and using it. A check on
 * anyone but the caller is refused without authz:Check.
 */
export function volumeDecider(
  { replica, decided, lastUses }: Core,
  caller: Caller,
  now: number,
): (question: Question) => CheckResult {
  const { entities, revision } = replica;
  const askedBy = caller.identityId;
  const requireMayAsk = checkGuard(entities, caller, now);
  return (question) => {
    const { check } = question;
    const subject = subjectOf(entities, question);
    requireMayAsk(subject.identity, check.volume);
    const sessionPolicy = sessionPolicyOver(subject.identity, caller);
    const request = sessionPolicy ? { ...check, sessionPolicy } : check;
    const decision = checkVolume(entities, subject, request, now);
    lastUses.noteCheck(subject, now);
    const about = subject.identity?.name ?? check.identity ?? check.serial ?? 'an unknown certificate';
    decided({
      time: now,
      askedBy,
      subject: about,
      action: VOLUME_ACTIONS[check.permission],
      resource: check.volume,
      decision,
      log: check.log,
    });
    return { allowed: decision.allowed, reason: decision.reason, policy: decision.policy, revision };
  };
}
