import { randomUUID } from 'node:crypto';
import { Counter, Histogram } from 'prom-client';
import type { Problem } from '../../api/fields.js';
import { printable } from '../../api/printable.js';
import type { Caller } from '../../core/callers/caller.js';
import type { Core } from '../../core/plugin/core.js';
import type { Incoming, Reply, Route } from '../../core/plugin/route.js';

export interface Handled {
  readonly route: Route;
  readonly request: Incoming;
  readonly caller: Caller | undefined;
  /** By `performance.now`. */
  readonly startedAt: number;
  readonly reply: Reply;
  readonly failure?: { readonly problem: Problem; readonly error: unknown };
}

export interface RequestLog {
  waitedAtBarrier(ms: number): void;
  /** Counts and logs a request, and gives its reply with the request's id, if it has one. */
  finish(handled: Handled): Reply;
}

const BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5];
/** Above debug level, so that neither a flood nor an outage can fill a disk. */
const LINES_PER_SECOND = 100;

const changes = ({ method, endpoint }: Route) => method !== 'GET' && endpoint !== undefined && !endpoint.changesNothing;

export function createRequestLog({ replica, metrics, log }: Core): RequestLog {
  const registers = [metrics];
  const histogram = (name: string, help: string) =>
    new Histogram({ name: `certgate_${name}_seconds`, help, buckets: BUCKETS, registers });
  const barrier = histogram('barrier_wait', 'Time that requests waited for the revision read');
  const checks = histogram('check_duration', 'Time to answer a request for access decisions');
  const others = histogram('request_duration', 'Time to answer any other request');
  // A plain tally, since a labelled counter is slow for the path of every check.
  const statuses = new Map<number, number>();
  new Counter({
    name: 'certgate_requests_total',
    help: 'Requests that reached a route, by status',
    labelNames: ['status'],
    registers,
    collect() {
      this.reset();
      for (const [status, count] of statuses) this.inc({ status }, count);
    },
  });

  const verbose = log.isLevelEnabled('debug');
  let window = { endsAt: 0, lines: 0 };
  function withinBudget(now: number): boolean {
    if (now >= window.endsAt) {
      if (window.lines > LINES_PER_SECOND)
        log.warn({ requests: window.lines - LINES_PER_SECOND }, 'requests were not logged');
      window = { endsAt: now + 1000, lines: 0 };
    }
    return ++window.lines <= LINES_PER_SECOND;
  }

  /** The route's pattern stands for the address, which can hold an enrolment's id or a presigned credential. */
  function write({ route, request, caller, reply, failure }: Handled, requestId: string, ms: number): void {
    const { status } = reply;
    const level =
      failure?.problem.status === 500 ? 'error' : status >= 500 ? 'warn' : failure || changes(route) ? 'info' : 'debug';
    log[level](
      {
        requestId: requestId.slice(0, 128),
        listener: request.listener,
        route: `${route.method} ${route.path}`,
        address: request.address,
        identity: caller && replica.entities.identities.get(caller.identityId)?.name,
        status,
        code: failure?.problem.code,
        ms: Math.round(ms * 10) / 10,
        err: failure && failure.problem.status >= 500 ? failure.error : undefined,
      },
      'request',
    );
  }

  return {
    waitedAtBarrier: (ms) => barrier.observe(ms / 1000),
    finish(handled) {
      const { route, request, reply, failure } = handled;
      const now = performance.now();
      const ms = now - handled.startedAt;
      (route.action === 'self:CheckAccess' || route.action === 'authz:Check' ? checks : others).observe(ms / 1000);
      statuses.set(reply.status, (statuses.get(reply.status) ?? 0) + 1);

      const given = request.headers['x-request-id'];
      const notable = verbose || failure !== undefined || changes(route);
      if (!given && !notable) return reply;
      const id = given ? printable(String(given)) : randomUUID();
      if (notable && (verbose || failure?.problem.status === 500 || withinBudget(now))) write(handled, id, ms);
      return reply.with({ 'x-request-id': id });
    },
  };
}
