import { createHash, randomUUID } from 'node:crypto';
import { preparsePolicySet, statefulIsAuthorized } from '@cedar-policy/cedar-wasm/nodejs';
import type { FeedChange } from '../src/api/feed.js';
import { applyChanges, Copy } from '../src/guard/copy.js';
import { PERMISSIONS } from '../src/policy/records.js';

const IDENTITIES = 10_000;
const GRANTS_EACH = 10;
const VOLUMES = 1000;
const CEDAR_RULES = 10;
const QUESTIONS = 20_000;
const ROUNDS = 11;
const TARGET = 25;

type Result = { name: string; ours: number; peer: number; unit: string; ratio: number; target: number; met: boolean };

/** Both sides hold rules of one form: this identity may do one thing to that volume. */
const ruleOf = (who: number, nth: number) => ({
  who,
  volume: `volume-${(who * 31 + nth * 97) % VOLUMES}`,
  permission: PERMISSIONS[(who + nth) % 3] ?? 'read',
});

/** Half are allowed. The others ask for another permission on the same volume, so that neither side can stop early. */
function questionsOver(identities: number, rulesEach: number) {
  return Array.from({ length: QUESTIONS }, (_, index) => {
    const rule = ruleOf(((index >> 1) * 7919 + (index % 2) * 4999) % identities, (index >> 1) % rulesEach);
    const allowed = index % 2 === 0;
    const other = PERMISSIONS[(PERMISSIONS.indexOf(rule.permission) + 1) % 3] ?? 'read';
    return { ...rule, permission: allowed ? rule.permission : other, allowed };
  });
}

const hashOf = (who: number) => createHash('sha256').update(`certificate ${who}`).digest('hex');

/** A local guard's copy, filled as the feed fills it. A decision checks the lease, the certificate and the identity too. */
function ourSide(): (() => boolean)[] {
  const copy = new Copy(3_600_000);
  const put = (table: string, fields: object) => {
    const id = randomUUID();
    const changes: FeedChange[] = [[table, id, { id, ...fields }]];
    applyChanges(copy.directory, JSON.parse(JSON.stringify(changes)));
    return id;
  };
  const authorityId = put('authorities', { state: 'active' });
  const volumeGroupId = put('volumeGroups', { name: 'all' });
  const groupIds = [put('groups', { name: 'staff', policyIds: [] })];
  const names = Array.from({ length: VOLUMES }, (_, index) => `volume-${index}`);
  const volumeIds = new Map(names.map((name) => [name, put('volumes', { name, volumeGroupId })]));
  const person = { kind: 'user', source: 'local', state: 'ACTIVE', vouchedUntil: null, role: 'member', groupIds };
  const valid = { authorityId, usage: 'client', notAfter: Date.now() + 86_400_000, revokedAt: null };
  for (let who = 0; who < IDENTITIES; who++) {
    const id = put('identities', { name: `user-${who}`, ...person, policyIds: [], attributes: {}, superseded: false });
    put('certificates', { hash: hashOf(who), identityId: id, ...valid });
    for (let nth = 0; nth < GRANTS_EACH; nth++) {
      const { volume, permission } = ruleOf(who, nth);
      put('grants', { subjectId: id, targetId: volumeIds.get(volume), permissions: [permission], expiresAt: null });
    }
  }
  copy.confirm(performance.now(), Date.now());
  return questionsOver(IDENTITIES, GRANTS_EACH).map(({ who, volume, permission, allowed }) => {
    const [hash, question] = [hashOf(who), { volume, permission, context: {} }];
    return () => copy.decide(hash, question).allowed === allowed;
  });
}

/** Cedar at its best: rules parsed once, with no conditions, no schema and no entities, and each call built already. */
function cedarSide(): (() => boolean)[] {
  const rules = Array.from({ length: CEDAR_RULES }, (_, who) => ruleOf(who, 0)).map(
    ({ who, volume, permission }) =>
      `permit(principal == User::"user-${who}", action == Action::"${permission}", resource == Volume::"${volume}");`,
  );
  const parsed = preparsePolicySet('rules', { staticPolicies: rules.join('\n') });
  if (parsed.type !== 'success') throw new Error(`Cedar refused the rules: ${JSON.stringify(parsed)}`);
  return questionsOver(CEDAR_RULES, 1)
    .slice(0, QUESTIONS / 10)
    .map(({ who, volume, permission, allowed }) => {
      const call = {
        principal: { type: 'User', id: `user-${who}` },
        action: { type: 'Action', id: permission },
        resource: { type: 'Volume', id: volume },
        context: {},
        entities: [],
        preparsedPolicySetId: 'rules',
      };
      return () => {
        const answer = statefulIsAuthorized(call);
        return answer.type === 'success' && (answer.response.decision === 'allow') === allowed;
      };
    });
}

/** Each function makes one decision, and says whether it was the right one. */
function perSecond(decisions: readonly (() => boolean)[]): number {
  const start = performance.now();
  for (const isRight of decisions) if (!isRight()) throw new Error('a decision was wrong');
  return (decisions.length * 1000) / (performance.now() - start);
}

const median = (rates: number[]) => rates.toSorted((a, b) => a - b)[rates.length >> 1] ?? Number.NaN;

/** `ratio` is our rate over the peer's, and must be at least `target`. */
export async function run(): Promise<Result[]> {
  const [ourDecisions, cedarDecisions] = [ourSide(), cedarSide()];
  const round = () => ({ ours: perSecond(ourDecisions), peer: perSecond(cedarDecisions) });
  const warmUp = 3;
  const rounds = Array.from({ length: warmUp + ROUNDS }, round).slice(warmUp);
  const [ours, peer] = [median(rounds.map((each) => each.ours)), median(rounds.map((each) => each.peer))];
  const name = 'Local decision among 100,000 grants, against cedar-wasm with ten rules';
  return [{ name, ours, peer, unit: 'decisions/s', ratio: ours / peer, target: TARGET, met: ours / peer >= TARGET }];
}
