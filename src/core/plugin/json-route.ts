import { z } from 'zod';
import type { BodyOf, Endpoint, ParamsOf, QueryOf, ReplyOf } from '../../api/endpoint.js';
import { resourceTypesOf } from '../../policy/model/action-resources.js';
import type { ListAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { Caller } from '../callers/caller.js';
import { Visibility } from '../callers/visibility.js';
import type { Replica } from '../db/replica.js';
import { readInput } from './input.js';
import { type Admitted, type Incoming, jsonReply, Reply, type Route } from './route.js';

export interface Input<E extends Endpoint> {
  readonly params: ParamsOf<E>;
  readonly query: QueryOf<E>;
  readonly body: BodyOf<E>;
}

export interface Call<E extends Endpoint> extends Input<E>, Admitted {
  readonly caller: E['action'] extends 'anonymous' ? undefined : Caller;
  readonly request: Incoming;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler with nothing to say returns what its last call does
type Answer<E extends Endpoint> = (E extends { reply: object } ? ReplyOf<E> : void) | Reply;

export interface Handler<E extends Endpoint>
  extends Pick<Route, 'listeners' | 'bodyLimit' | 'hot' | 'lists' | 'takesAccessAway'> {
  resource?(entities: Entities, input: Input<E>): string | undefined;
  /** Gives the endpoint's reply, or a Reply to choose the status or headers. */
  answer(call: Call<E>): Answer<E> | Promise<Answer<E>>;
}

/** Serves an endpoint: its schemas parse the request, and its action is required of the caller. */
export function route<E extends Endpoint>(endpoint: E, handler: Handler<E>): Route {
  const { method, path, summary, action, selfAction, status = 200 } = endpoint;
  const { listeners, bodyLimit, hot, lists, takesAccessAway } = handler;
  const schemas = hot && endpoint.body ? { ...endpoint, body: z.compile(endpoint.body, { strict: true }) } : endpoint;
  const toReply = (answer: unknown): Reply => {
    if (answer instanceof Reply) return answer;
    return status === 204 ? new Reply(204) : jsonReply(status, answer);
  };
  const accept: Route['accept'] = (request, limits) => {
    const { query, body } = readInput(schemas, request, limits);
    const { params } = request;
    return {
      isDryRun: (body as { dryRun?: unknown } | undefined)?.dryRun === true,
      resource: (entities) => handler.resource?.(entities, { params, query, body } as Input<E>),
      answer({ caller, actor, now }) {
        const answer = handler.answer({ params, query, body, request, caller, actor, now } as Call<E>);
        return answer instanceof Promise ? answer.then(toReply) : toReply(answer);
      },
    };
  };
  return {
    method,
    path,
    summary,
    action,
    selfAction,
    endpoint,
    listeners,
    bodyLimit,
    hot,
    lists,
    takesAccessAway,
    accept,
  };
}

interface ListHandler<E extends Endpoint> extends Pick<Handler<E>, 'resource'> {
  answer(call: Call<E>, visibility: Visibility): Answer<E> | Promise<Answer<E>>;
}

/** Serves a list to whoever may see any part of it. The handler must leave out what `visibility` does not show. */
export function listRoute<E extends Endpoint & { action: ListAction }>(
  replica: Replica,
  endpoint: E,
  { resource, answer }: ListHandler<E>,
): Route {
  return route(endpoint, {
    resource,
    lists: resourceTypesOf(endpoint.action),
    answer: (call) => answer(call, new Visibility(replica.entities, call.caller as Caller, call.now)),
  });
}
