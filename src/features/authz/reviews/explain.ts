import type { BodyOf } from '../../../api/endpoint.js';
import type { Explanation, reviewEndpoints } from '../../../api/reviews.js';
import { sessionPolicyOver } from '../../../core/callers/session-policy.js';
import { judgedBy, onlyVisible, type Visibility } from '../../../core/callers/visibility.js';
import type { Rule } from '../../../policy/decide/evaluator.js';
import { pathsTo } from '../../../policy/decide/paths.js';
import {
  checkVolume,
  type Decision,
  grantAllows,
  subjectNamed,
  targetsOver,
} from '../../../policy/decide/volume-access.js';
import type { VolumeRecord } from '../../../policy/model/records.js';
import { showPath } from './review.js';

type Asked = BodyOf<typeof reviewEndpoints.explainAccess>;

const MAX_GROUPS = 20;
const SESSION_POLICY = 'the session policy of these credentials';

function nameRule(rule: Rule | undefined): string {
  if (rule?.type === 'accessPolicy') return `the AccessPolicy ${rule.id}`;
  if (rule?.type === 'session') return SESSION_POLICY;
  return `the policy "${rule?.id}"${rule?.sid ? `, statement "${rule.sid}",` : ''}`;
}

function summarize({ reason, policy }: Decision, { identity, volume, permission }: Asked): string {
  const what = `${permission} on "${volume}"`;
  switch (reason) {
    case 'GRANTED':
      return `${nameRule(policy)} gives "${identity}" ${what}`;
    case 'NO_GRANT':
      return `no AccessPolicy or policy document gives "${identity}", or a group of theirs, ${what}`;
    case 'EXPLICIT_DENY':
      return `${nameRule(policy)} denies "${identity}" ${what}, whatever else allows it`;
    case 'EVALUATION_ERROR':
      return `${nameRule(policy)} cannot be evaluated for this request, which is therefore refused`;
    case 'IDENTITY_PENDING':
      return `"${identity}" is waiting for approval`;
    case 'IDENTITY_SUSPENDED':
      return `"${identity}" is suspended`;
    case 'IDENTITY_REVOKED':
      return `"${identity}" is revoked`;
    case 'VOLUME_UNKNOWN':
      return `there is no volume "${volume}"`;
    case 'READ_ONLY':
      return 'storage is set to read-only';
    default:
      return `there is no identity "${identity}"`;
  }
}

function groupsWithAccess(visibility: Visibility, volume: VolumeRecord, { permission }: Asked): string[] {
  const { entities, now } = visibility;
  const ids = targetsOver(volume)
    .flatMap((target) => [...entities.grants.on(target).values()].flat())
    .filter((grant) => grant.subjectType === 'group' && grantAllows(grant, permission, now))
    .map(({ subjectId }) => subjectId);
  const visible = judgedBy(visibility.groupsIn('authz:ReviewAccess'), (name: string) => ({ name }));
  return onlyVisible(entities.groupNames([...new Set(ids)]), visible).slice(0, MAX_GROUPS);
}

export function explain(visibility: Visibility, asked: Asked): Omit<Explanation, 'revision'> {
  const { entities, caller, now } = visibility;
  const subject = subjectNamed(entities, asked.identity);
  const { identity } = subject;
  const decision = checkVolume(
    entities,
    subject,
    { ...asked, sessionPolicy: sessionPolicyOver(identity, caller) },
    now,
  );
  const ungranted = decision.reason === 'NO_GRANT';
  const leftOut = ungranted && checkVolume(entities, subject, asked, now).allowed;
  const volume = entities.volumes.find('name', asked.volume);
  const paths = identity && volume ? pathsTo(entities, { ...asked, identity, volume, now }) : [];
  return {
    ...decision,
    summary: leftOut
      ? `${SESSION_POLICY} does not allow ${asked.permission} on "${asked.volume}"`
      : summarize(decision, asked),
    paths: paths.map((path) => ({ ...showPath(path), outcome: path.outcome })),
    groupsWithAccess: volume && ungranted && !leftOut ? groupsWithAccess(visibility, volume, asked) : [],
  };
}
