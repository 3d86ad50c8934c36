import type { z } from 'zod';
import type { Endpoint, ParamsOf, ReplyOf } from './endpoint.js';
import type { endpoints } from './endpoints.js';

type Fields<Schema> = Schema extends z.ZodType ? z.input<Schema> : never;
type Rest<E> = E extends { body: infer Body }
  ? Fields<Body>
  : E extends { query: infer Query }
    ? Fields<Query>
    : object;

/** An endpoint's path parameters, together with the fields of its body or, if it has none, of its query. */
export type InputOf<E extends Endpoint> = ParamsOf<E> & (Rest<E> extends Record<string, never> ? object : Rest<E>);

export interface CallOptions {
  /** Gives up the call, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** For each try of this call. */
  readonly timeoutMs?: number | undefined;
  /** For all tries of this call together. */
  readonly deadlineMs?: number | undefined;
  /** Called as each try is about to be written to a connection. The last is the one that was answered. */
  readonly onSend?: (() => void) | undefined;
}

type Method<E extends Endpoint> =
  object extends InputOf<E>
    ? (input?: InputOf<E>, options?: CallOptions) => Promise<ReplyOf<E>>
    : (input: InputOf<E>, options?: CallOptions) => Promise<ReplyOf<E>>;

/** What the method of that name takes, as in `Input<'createVolume'>`. */
export type Input<Name extends keyof typeof endpoints> = InputOf<(typeof endpoints)[Name]>;

/** What the method of that name gives, as in `Output<'getIdentity'>`. */
export type Output<Name extends keyof typeof endpoints> = ReplyOf<(typeof endpoints)[Name]>;

/** One method for each endpoint. */
export type Api = { readonly [Name in keyof typeof endpoints]: Method<(typeof endpoints)[Name]> };

export interface ApiRequest {
  readonly method: Endpoint['method'];
  /** With its query. */
  readonly path: string;
  /** JSON. */
  readonly body: string | undefined;
}

/** What a client needs to know of an endpoint in order to call it. */
export interface Outline extends Required<Pick<Endpoint, 'method' | 'path' | 'status'>> {
  readonly hasBody: boolean;
  readonly hasReply: boolean;
  /** Sending it twice does no harm. */
  readonly repeatable: boolean;
}

export type Outlines = Readonly<Record<keyof typeof endpoints, Outline>>;

export function toRequest(endpoint: Pick<Outline, 'method' | 'path' | 'hasBody'>, input: object = {}): ApiRequest {
  const rest = new Map(Object.entries(input).filter(([, value]) => value !== undefined));
  const path = endpoint.path.replace(/\{(\w+)\}/g, (_, name: string) => {
    const value: unknown = rest.get(name);
    // URL parsers would fold these into another route's path.
    if (typeof value !== 'string' || /^\.{0,2}$/.test(value))
      throw new TypeError(`${name} is missing, or is dots alone`);
    rest.delete(name);
    return encodeURIComponent(value);
  });
  const { method } = endpoint;
  if (endpoint.hasBody) return { method, path, body: JSON.stringify(Object.fromEntries(rest)) };
  const query = String(new URLSearchParams([...rest].map(([key, value]): [string, string] => [key, String(value)])));
  return { method, path: query ? `${path}?${query}` : path, body: undefined };
}

/** Makes the methods from a function that calls any endpoint. */
export function apiOver(
  table: Outlines,
  call: (endpoint: Outline, input?: object, options?: CallOptions) => Promise<unknown>,
): Api {
  const methods = Object.entries(table).map(([name, endpoint]) => [name, call.bind(undefined, endpoint)]);
  return Object.fromEntries(methods) as Api;
}

/** Every item of a list: `allItems((cursor) => client.listVolumes({ cursor }))`. */
export async function* allItems<T>(
  page: (cursor: string | undefined) => Promise<{ items: T[]; nextCursor: string | null }>,
): AsyncGenerator<T> {
  let cursor: string | undefined;
  do {
    const { items, nextCursor } = await page(cursor);
    yield* items;
    cursor = nextCursor ?? undefined;
  } while (cursor !== undefined);
}
