import type { Socket } from 'node:net';
import { describeActor } from '../../core/audit/chain.js';
import { actingAs, admit, authorize } from '../../core/callers/authorize.js';
import type { Actor, Caller } from '../../core/callers/caller.js';
import { isDatabaseUnavailable } from '../../core/db/unavailable.js';
import { invalid, unauthenticated } from '../../core/errors/refusal.js';
import type { Core } from '../../core/plugin/core.js';
import { problemOf, problemReply } from '../../core/plugin/problems.js';
import type { Accepted, Incoming, Reply, Route } from '../../core/plugin/route.js';
import { worksWithWrongClock } from '../../core/writes/wrong-clock.js';
import { effectivePermissionsOf, includesAction, viewOf } from '../../policy/decide/effective-permissions.js';
import { isSelfAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import { callerOnConnection, refuseStrayCredentials } from './client-certificate.js';
import { answeringInForce, takesAccessAway } from './guard-wait.js';
import { noteSender } from './large-bodies.js';
import { createRequestLog } from './request-log.js';
import { boundedWait, setKnown } from './unauthenticated.js';

export type Pipeline = (route: Route, request: Incoming, socket: Socket) => Promise<Reply>;

/** After one of these, nothing more can succeed on the connection. */
const ENDS_CONNECTION = /^(IDENTITY|CERTIFICATE)_/;

/** The way of every request: barrier, authenticate, parse, authorize, answer, and perhaps wait for guards. */
export function createPipeline(core: Core): Pipeline {
  const { config, replica, refusals, lastUses, hooks, clock, clockWatch } = core;
  const requests = createRequestLog(core);
  const barrier = () => boundedWait(config.anonymousMemoryBytes, () => replica.current());
  const barriers = { mtls: barrier(), public: barrier(), http: barrier() };
  const answerInForce = answeringInForce(core);
  const schemes = hooks.flatMap((feature) => feature.schemes ?? []);

  function tolerateOutage(error: unknown): void {
    if (!isDatabaseUnavailable(error) || replica.outdated) throw error;
  }

  async function callerByHeader(request: Incoming): Promise<Caller> {
    for (const scheme of schemes) {
      const caller = await scheme.authenticate(request);
      if (caller) return caller;
    }
    if (request.headers.authorization) throw unauthenticated('INVALID_CREDENTIAL', 'the credential is not valid');
    throw unauthenticated('UNAUTHENTICATED', 'give an Authorization header, or a certificate on the mTLS port');
  }

  function accept(route: Route, request: Incoming, caller: Caller | undefined, now: number): Accepted {
    try {
      if (request.url.includes('%00')) throw invalid('INVALID_REQUEST', 'the address holds a NUL');
      return route.accept(request, config);
    } catch (error) {
      // Someone who could never make this call is told that, and not how to spell it.
      const { action, selfAction } = route;
      if (!caller || action === 'anonymous' || isSelfAction(action) || selfAction) throw error;
      const { entities } = replica;
      const { possible } = effectivePermissionsOf(viewOf(entities), admit(entities, caller, now));
      if (!includesAction(possible, action)) authorize(entities, caller, { action }, now);
      throw error;
    }
  }

  return async (route, request, socket) => {
    const { action, selfAction, lists } = route;
    const { listener, address } = request;
    const waits = takesAccessAway(route);
    const replyWaits = waits === true;
    let actor: Actor = { type: 'anonymous', address, replyWaits };
    let caller: Caller | undefined;
    let accepted: Accepted | undefined;
    let admitted = false;
    const startedAt = performance.now();
    try {
      if (listener === 'mtls') refuseStrayCredentials(request);
      if (route.despiteOutage) await barriers[listener](socket, request.body).catch(tolerateOutage);
      else if (!route.offline) {
        await barriers[listener](socket, request.body);
        requests.waitedAtBarrier(performance.now() - startedAt);
        if (!worksWithWrongClock(action)) clockWatch.requireTrusted();
      }
      if (action !== 'anonymous') {
        caller =
          listener === 'mtls' ? callerOnConnection(replica.entities, socket, address) : await callerByHeader(request);
        const permit = (entities: Entities) => ({
          action,
          selfAction,
          lists,
          resource: accepted?.resource?.(entities),
        });
        actor = { ...actingAs(caller, permit), action, replyWaits };
      }
      const now = clock();
      if (caller) admit(replica.entities, caller, now);
      if (caller) lastUses.note(caller.credential.id, now, address);
      admitted = true;
      setKnown(socket, caller !== undefined);
      if (caller) noteSender(socket, caller.identityId);
      accepted = accept(route, request, caller, now);
      if (actor.type === 'caller') actor.recheck(replica.entities, now);
      const reply = await (waits
        ? answerInForce(route, accepted, { caller, actor, now }, socket, request)
        : accepted.answer({ caller, actor, now }));
      return requests.finish({ route, request, caller, startedAt, reply });
    } catch (error) {
      const problem = problemOf(error);
      const { status, code } = problem;
      if (!admitted && status < 500) setKnown(socket, false);
      const where = `${route.method} ${route.path}`;
      if (status === 401 || status === 403) {
        refusals.record({
          time: new Date(clock()),
          ...describeActor(replica.entities, actor),
          action: action === 'anonymous' ? where : action,
          target: accepted?.resource?.(replica.entities) ?? where,
          code,
        });
      }
      const refusal = (await route.refuse?.(problem, request)) ?? problemReply(problem, error);
      const closing = listener === 'mtls' && !admitted && ENDS_CONNECTION.test(code);
      const reply = closing ? refusal.with({ connection: 'close' }) : refusal;
      return requests.finish({ route, request, caller, startedAt, reply, failure: { problem, error } });
    }
  };
}
