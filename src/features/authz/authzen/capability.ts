import { type AuthzenDecision, authzenEndpoints as api, type Evaluation } from '../../../api/authzen.js';
import type { Caller } from '../../../core/callers/caller.js';
import { checkGuard } from '../../../core/callers/questions.js';
import { invalid } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { mediaType, parseWith, withinBatchLimit } from '../../../core/plugin/input.js';
import { route } from '../../../core/plugin/json-route.js';
import { ownOrigin } from '../../../core/plugin/origin.js';
import type { Route } from '../../../core/plugin/route.js';
import { pauseFor } from '../reviews/scan.js';
import { contextOf, contextReader } from './context.js';
import { answer, identityOf, namesIdentities, volumeIn } from './evaluate.js';
import { candidateActions, candidateResources, matcherFor, search } from './search.js';

/** The decision after which a batch ends. */
const STOP_AT = { execute_all: undefined, deny_on_first_deny: false, permit_on_first_permit: true };

function evaluationRoutes({ config, replica, decided }: Core): Route[] {
  function evaluate(caller: Caller, request: Evaluation, now: number, read = contextOf): AuthzenDecision {
    const { entities, revision } = replica;
    const identity = identityOf(entities, request.subject);
    checkGuard(entities, caller, now)(identity, volumeIn(request.resource));
    const asked = { caller, identity, action: request.action.name, resource: request.resource, context: read(request) };
    const { decision, restricted, action, resource } = answer(entities, asked, now);
    decided({
      time: now,
      askedBy: caller.identityId,
      subject: identity?.name ?? request.subject.id,
      action,
      resource,
      decision,
    });
    const reason = restricted ? 'RESTRICTED' : decision.reason;
    return { decision: decision.allowed, context: { reason, policy: decision.policy, revision } };
  }

  const incomplete = { error: { status: 400, message: 'an evaluation needs a subject, an action and a resource' } };
  return [
    route(api.authzenEvaluation, { answer: ({ caller, body, now }) => evaluate(caller, body, now) }),
    route(api.authzenEvaluations, {
      bodyLimit: config.maxBatchBodyBytes,
      answer({ caller, body: { evaluations: items = [], options, ...defaults }, now }) {
        if (items.length === 0) return evaluate(caller, parseWith(api.authzenEvaluation.body, defaults, 'body'), now);
        const evaluations: AuthzenDecision[] = [];
        const read = contextReader(config.maxBatchBodyBytes);
        for (const item of withinBatchLimit(config, items, 'evaluations')) {
          const { subject, action, resource, context } = { ...defaults, ...item };
          const result =
            subject && action && resource && evaluate(caller, { subject, action, resource, context }, now, read);
          evaluations.push(result ?? { decision: false, context: incomplete });
          if (evaluations.at(-1)?.decision === STOP_AT[options?.evaluations_semantic ?? 'execute_all']) break;
        }
        return { evaluations };
      },
    }),
  ];
}

function searchRoutes(core: Core): Route[] {
  const { replica } = core;
  return [
    route(api.authzenSearchSubject, {
      answer({ caller, actor, body, now }) {
        const { entities } = replica;
        const { type } = body.subject;
        const asked = { caller, action: body.action.name, resource: body.resource, context: contextOf(body) };
        const allows = matcherFor(entities, caller, now);
        return search(
          body,
          namesIdentities(type) ? entities.identities.values() : [],
          (identity) => (allows({ ...asked, identity }) ? { type, id: identity.name } : undefined),
          pauseFor(core, caller, actor),
        );
      },
    }),
    route(api.authzenSearchResource, {
      answer({ caller, actor, body, now }) {
        const { entities } = replica;
        const { type } = body.resource;
        const asked = {
          caller,
          identity: identityOf(entities, body.subject),
          action: body.action.name,
          context: contextOf(body),
        };
        const allows = matcherFor(entities, caller, now);
        return search(
          body,
          candidateResources(entities, asked.identity, type),
          ({ name: id }) => (allows({ ...asked, resource: { type, id } }) ? { type, id } : undefined),
          pauseFor(core, caller, actor),
        );
      },
    }),
    route(api.authzenSearchAction, {
      answer({ caller, actor, body, now }) {
        const { entities } = replica;
        const asked = {
          caller,
          identity: identityOf(entities, body.subject),
          resource: body.resource,
          context: contextOf(body),
        };
        const allows = matcherFor(entities, caller, now);
        return search(
          body,
          candidateActions(entities, asked.identity, body.resource.type),
          ({ name }) => (allows({ ...asked, action: name }) ? { name } : undefined),
          pauseFor(core, caller, actor),
        );
      },
    }),
  ];
}

function metadataRoute({ config }: Core): Route {
  return route(api.authzenConfiguration, {
    listeners: config.mtlsOnly ? ['mtls'] : undefined,
    answer({ request }) {
      const origin = ownOrigin(config, request);
      return {
        policy_decision_point: origin,
        access_evaluation_endpoint: origin + api.authzenEvaluation.path,
        access_evaluations_endpoint: origin + api.authzenEvaluations.path,
        search_subject_endpoint: origin + api.authzenSearchSubject.path,
        search_resource_endpoint: origin + api.authzenSearchResource.path,
        search_action_endpoint: origin + api.authzenSearchAction.path,
      };
    },
  });
}

/** The standard's HTTPS binding demands the content type, which certgate's own routes do not look at. */
function takingOnlyJson(served: Route): Route {
  return {
    ...served,
    accept(request, limits) {
      if (mediaType(request) === 'application/json') return served.accept(request, limits);
      throw invalid('INVALID_REQUEST', 'AuthZEN requests must have the header Content-Type: application/json');
    },
  };
}

export const authzen: Capability = {
  open: (core) => ({
    routes: [...[...evaluationRoutes(core), ...searchRoutes(core)].map(takingOnlyJson), metadataRoute(core)],
  }),
};
