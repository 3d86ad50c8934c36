import { createHash, randomUUID } from 'node:crypto';
import { preparsePolicySet, statefulIsAuthorized } from '@cedar-policy/cedar-wasm/nodejs';
import { DAY_MS } from '../src/api/time.js';
import { PERMISSIONS } from '../src/policy/model/records.js';
import { atLeast, median, type Result } from './result.js';

// The built code, as services run it. tsx adds work to the making of each closure, which costs more than a decision.
const { Copy }: typeof import('../src/sdk/guard/copy.js') = await import(
  new URL('../dist/src/sdk/guard/copy.js', import.meta.url).href
);

const IDENTITIES = 10_000;
const GRANTS_EACH = 10;
const VOLUMES = 1000;
const CONNECTIONS = 1000;
const CEDAR_RULES = 10;
const QUESTIONS = 20_000;
const WARM_UP = 3;
const ROUNDS = 11;
const TARGET = 25;

const NAMES = Array.from({ length: VOLUMES }, (_, index) => `volume-${index}`);

/** Makes all its decisions, throws if one is wrong, and gives their number. */
type Side = () => number;

/** Both sides hold rules of one form: this identity may do one thing to that volume. */
const ruleOf = (who: number, nth: number) => ({
  who,
  volume: NAMES[(who * 31 + nth * 97) % VOLUMES] ?? '',
  permission: PERMISSIONS[(who + nth) % 3] ?? 'read',
});

/** Half are allowed. The others ask for another permission on the same volume, so that neither side can stop early. */
function questionsOver(identities: number, rulesEach: number) {
  return Array.from({ length: QUESTIONS }, (_, index) => {
    const rule = ruleOf(
      ((index >> 1) * 7919 + (index % 2) * 4999) % identities,
      Math.floor(index / 2 / identities + index / 2) % rulesEach,
    );
    const allowed = index % 2 === 0;
    const other = PERMISSIONS[(PERMISSIONS.indexOf(rule.permission) + 1) % 3] ?? 'read';
    return { ...rule, permission: allowed ? rule.permission : other, allowed };
  });
}

const hashOf = (who: number) => createHash('sha256').update(`certificate ${who}`).digest('hex');

/** A local guard's copy, filled as the feed fills it. A decision checks the lease, the certificate and the identity too. */
function ourCopy(): (questions: ReturnType<typeof questionsOver>) => Side {
  const copy = new Copy();
  const put = (table: string, fields: object) => {
    const id = randomUUID();
    copy.apply(JSON.parse(JSON.stringify([[table, id, { id, ...fields }]])));
    return id;
  };
  const authorityId = put('authorities', { state: 'active' });
  const volumeGroupId = put('volumeGroups', { name: 'all' });
  const groupIds = [put('groups', { name: 'staff', policyIds: [] })];
  const volumeIds = new Map(NAMES.map((name) => [name, put('volumes', { name, volumeGroupId })]));
  const person = { kind: 'user', source: 'local', state: 'ACTIVE', vouchedUntil: null, role: 'member', groupIds };
  const valid = { authorityId, usage: 'client', notAfter: Date.now() + DAY_MS, revokedAt: null };
  for (let who = 0; who < IDENTITIES; who++) {
    const id = put('identities', { name: `user-${who}`, ...person, policyIds: [], attributes: {}, superseded: false });
    put('certificates', { hash: hashOf(who), identityId: id, ...valid });
    for (let nth = 0; nth < GRANTS_EACH; nth++) {
      const { volume, permission } = ruleOf(who, nth);
      put('grants', { subjectId: id, targetId: volumeIds.get(volume), permissions: [permission], expiresAt: null });
    }
  }
  copy.setClock(performance.now(), Date.now());
  copy.extendLease(performance.now() + 3_600_000);
  const context = {};
  const peers = Array.from({ length: CONNECTIONS }, (_, who) => {
    return { hash: hashOf(who), certificate: '', context, cached: undefined };
  });
  return (questions) => () => {
    for (const { who, volume, permission, allowed } of questions) {
      const peer = peers[who];
      if (!peer || copy.decide(peer, { volume, permission, context }).allowed !== allowed)
        throw new Error('we were wrong');
    }
    return questions.length;
  };
}

/** Cedar at its best: rules parsed once, with no conditions, no schema and no entities, and each call built already. */
function cedarSide(): Side {
  const rules = Array.from({ length: CEDAR_RULES }, (_, who) => ruleOf(who, 0)).map(
    ({ who, volume, permission }) =>
      `permit(principal == User::"user-${who}", action == Action::"${permission}", resource == Volume::"${volume}");`,
  );
  const parsed = preparsePolicySet('rules', { staticPolicies: rules.join('\n') });
  if (parsed.type !== 'success') throw new Error(`Cedar refused the rules: ${JSON.stringify(parsed)}`);
  const calls = questionsOver(CEDAR_RULES, 1)
    .slice(0, QUESTIONS / 10)
    .map(({ who, volume, permission, allowed }) => ({
      allowed,
      call: {
        principal: { type: 'User', id: `user-${who}` },
        action: { type: 'Action', id: permission },
        resource: { type: 'Volume', id: volume },
        context: {},
        entities: [],
        preparsedPolicySetId: 'rules',
      },
    }));
  return () => {
    for (const { call, allowed } of calls) {
      const answer = statefulIsAuthorized(call);
      if (answer.type !== 'success' || (answer.response.decision === 'allow') !== allowed)
        throw new Error('Cedar was wrong');
    }
    return calls.length;
  };
}

function perSecond(side: Side): number {
  const start = performance.now();
  return (side() * 1000) / (performance.now() - start);
}

function compare(name: string, ourSide: Side, peerSide: Side): Result {
  const round = () => ({ ours: perSecond(ourSide), peer: perSecond(peerSide) });
  const rounds = Array.from({ length: WARM_UP + ROUNDS }, round).slice(WARM_UP);
  const [ours, peer] = [median(rounds.map((each) => each.ours)), median(rounds.map((each) => each.peer))];
  return atLeast(TARGET, name, 'decisions/s', ours, peer);
}

/** `ratio` is our rate over the peer's, and must be at least `target`. We hold 100,000 grants, and Cedar ten of them. */
export async function run(): Promise<Result[]> {
  const [asking, cedar] = [ourCopy(), cedarSide()];
  return [
    compare('Local decision, against cedar-wasm on the same questions', asking(questionsOver(CEDAR_RULES, 1)), cedar),
    // Harder for us alone: so many records do not stay in the processor's cache, as Cedar's ten rules do.
    compare(
      'Local decision for 1,000 connections in turn, against cedar-wasm on its ten rules',
      asking(questionsOver(CONNECTIONS, GRANTS_EACH)),
      cedar,
    ),
  ];
}
