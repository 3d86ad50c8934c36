import type { Socket } from 'node:net';
import type { Core } from '../../core/plugin/core.js';
import { problemOf } from '../../core/plugin/problems.js';
import type { Accepted, Admitted, Incoming, Reply, Route } from '../../core/plugin/route.js';
import { isUrgent } from '../../core/writes/queue.js';
import { boundedWait } from './unauthenticated.js';

/** "Already revoked" and "there is no such grant" tell the caller as much as a success does. ACME says it with 400. */
const MAY_MEAN_DONE = [400, 404, 409];

export function takesAccessAway({ action, takesAccessAway }: Route): NonNullable<Route['takesAccessAway']> {
  return takesAccessAway ?? (action !== 'anonymous' && isUrgent(action));
}

/** Gives the function that answers a call to a route that takes access away, and then waits for the guards. */
export function answeringInForce({ config, guardWait }: Core) {
  const wait = boundedWait(config.anonymousMemoryBytes, () => guardWait.inForce());
  return async (
    route: Route,
    accepted: Accepted,
    admitted: Admitted,
    socket: Socket,
    { body }: Incoming,
  ): Promise<Reply> => {
    let reply: Reply;
    try {
      reply = await accepted.answer(admitted);
    } catch (error) {
      if (!accepted.isDryRun && MAY_MEAN_DONE.includes(problemOf(error).status)) await wait(socket, body);
      throw error;
    }
    if (!accepted.isDryRun && takesAccessAway(route) === true) await wait(socket, body);
    return reply;
  };
}
