import type { z } from 'zod';
import type { Action, SelfAction } from '../policy/model/actions.js';

export type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';

/** One JSON route. The server, the client and the OpenAPI document are all made from these. */
export interface Endpoint {
  readonly method: Method;
  /** With `{name}` for each path parameter. */
  readonly path: string;
  readonly summary: string;
  readonly action: Action | 'anonymous';
  /** Stands in for `action` when the resource is the caller's own identity. */
  readonly selfAction?: SelfAction;
  /** 200 unless given. */
  readonly status?: 200 | 201 | 202 | 204;
  /** A further status that comes with the same reply. */
  readonly otherStatus?: 200 | 201 | 202;
  readonly query?: z.ZodType;
  readonly body?: z.ZodType;
  readonly reply?: z.ZodType;
  /** Also takes a CSR file as `application/pkcs10`, with the body's other fields in the query. */
  readonly takesCsrFile?: boolean;
  /** A POST that changes nothing, so that a client may repeat it. */
  readonly changesNothing?: boolean;
}

export function endpoint<const E extends Endpoint>(definition: E): E {
  return definition;
}

type ParamNames<Path extends string> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name | ParamNames<Rest>
  : never;

export type ParamsOf<E extends Endpoint> = Record<ParamNames<E['path']>, string>;
export type QueryOf<E extends Endpoint> = E extends { query: z.ZodType } ? z.output<E['query']> : undefined;
export type BodyOf<E extends Endpoint> = E extends { body: z.ZodType } ? z.output<E['body']> : undefined;
export type ReplyOf<E extends Endpoint> = E extends { reply: z.ZodType } ? z.output<E['reply']> : undefined;
