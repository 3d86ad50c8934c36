import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { Endpoint, Method } from '../../api/endpoint.js';
import type { Problem } from '../../api/fields.js';
import type { JsonLimits } from '../../api/json.js';
import type { Action, SelfAction } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { Actor, Caller } from '../callers/caller.js';

export type Listener = 'mtls' | 'public' | 'http';

export const EVERY_LISTENER: readonly Listener[] = ['mtls', 'public', 'http'];

/** A request as it arrived, with its whole body. */
export interface Incoming {
  readonly listener: Listener;
  readonly method: string;
  /** The path and query, undecoded. */
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders: readonly string[];
  /** Decoded. What a final `*` in the route's path matched is under `*`. */
  readonly params: Readonly<Record<string, string>>;
  readonly query: Readonly<Record<string, string | string[]>>;
  readonly body: Buffer;
  readonly address: string | null;
}

export class Reply {
  constructor(
    readonly status: number,
    readonly body?: string | Buffer | Readable,
    readonly headers: Readonly<Record<string, string | string[]>> = {},
  ) {}

  with(headers: Reply['headers']): Reply {
    return new Reply(this.status, this.body, { ...this.headers, ...headers });
  }
}

export const JSON_HEADERS = { 'content-type': 'application/json; charset=utf-8' };

export function jsonReply(status: number, value: unknown, headers?: Reply['headers']): Reply {
  return new Reply(status, JSON.stringify(value), headers ? { ...JSON_HEADERS, ...headers } : JSON_HEADERS);
}

/** A request that has passed the barrier and been authorized. */
export interface Admitted {
  /** Undefined on an anonymous route, whatever credential came with the request. */
  readonly caller: Caller | undefined;
  /** Give this to `write`, which then checks the caller's permissions again under the lock. */
  readonly actor: Actor;
  readonly now: number;
}

export interface Accepted {
  /** It only asks what would happen. */
  readonly isDryRun?: boolean | undefined;
  /** What the action is on, as policy documents name it. `*` unless given. */
  resource?(entities: Entities): string | undefined;
  answer(admitted: Admitted): Reply | Promise<Reply>;
}

/** RFC 4918. A proxy that asks about such a request may send the same method. */
export const WEBDAV_METHODS = ['PROPFIND', 'PROPPATCH', 'MKCOL', 'COPY', 'MOVE', 'LOCK', 'UNLOCK'] as const;

export interface Route {
  readonly method: Method | 'HEAD' | 'OPTIONS' | (typeof WEBDAV_METHODS)[number];
  /** With `{name}` for each parameter. It may end in `*`. */
  readonly path: string;
  readonly summary: string;
  readonly action: Action | 'anonymous';
  readonly selfAction?: SelfAction | undefined;
  /** It leaves out what the caller may not see, so a scope on any of these types of resource admits the caller. */
  readonly lists?: readonly string[] | undefined;
  /** The schemas, if it is a JSON route. */
  readonly endpoint?: Endpoint;
  /** Unless given: both TLS listeners, less the public one under --mtls-only if it needs a credential. */
  readonly listeners?: readonly Listener[] | undefined;
  readonly bodyLimit?: number | undefined;
  /** An anonymous route whose answer does not depend on the database. It skips the barrier and the rate limit. */
  readonly offline?: boolean;
  /** While the database cannot be reached or the clock is in doubt, it is answered from the last state that was read. */
  readonly despiteOutage?: boolean;
  /**
   * Its reply waits for the synchronous guards even if it changed nothing, since an earlier call may have made the
   * change and died waiting. Unless given, that is so if its action is an urgent one. With `seldom`, a success
   * waits only if its write did take access away, and a refusal such as "already done" waits all the same.
   */
  readonly takesAccessAway?: boolean | 'seldom' | undefined;
  /** A POST without parameters that is called so often that it gets a compiled schema and the direct way in. */
  readonly hot?: boolean | undefined;
  /** Not part of the API, and so not in OpenAPI. */
  readonly unlisted?: boolean;
  /** Parses the request, and changes nothing. */
  accept(request: Incoming, limits: JsonLimits): Accepted;
  /** For a protocol that has its own form of errors. */
  refuse?(problem: Problem, request: Incoming): Reply | Promise<Reply>;
}

/** A way to read a credential on the public listener. */
export interface AuthScheme {
  /** Undefined if the request holds no credential of this kind. Throws a Refusal if it holds a bad one. */
  authenticate(request: Incoming): Caller | undefined | Promise<Caller | undefined>;
}
