import { z } from 'zod';
import { actionCheck } from './action-checks.js';
import { endpoint } from './endpoint.js';
import { reference } from './fields.js';

// OpenID AuthZEN Authorization API 1.0. It says to ignore unknown fields, so no object here is strict.

const values = z.record(z.string(), z.unknown()).nullish();
const ofType = z.object({ type: reference, properties: values });
const entity = ofType.extend({ id: reference });
const action = z.object({ name: actionCheck.shape.action, properties: values });

const evaluation = z.object({ subject: entity, action, resource: entity, context: values });
const decision = z.object({ decision: z.boolean(), context: z.record(z.string(), z.unknown()) });

const page = z.object({ token: z.string().max(4096).optional(), limit: z.int().min(0).optional() }).optional();
const found = <T extends z.ZodType>(item: T) =>
  z.object({ page: z.object({ next_token: z.string(), count: z.int() }), results: z.array(item) });
const entityList = found(z.object({ type: z.string(), id: z.string() }));

export type Evaluation = z.output<typeof evaluation>;
export type AuthzenDecision = z.output<typeof decision>;
export type AuthzenPage = z.output<typeof page>;

const question = { method: 'POST', action: 'authz:Check', changesNothing: true } as const;

export const authzenEndpoints = {
  authzenEvaluation: endpoint({
    ...question,
    path: '/access/v1/evaluation',
    summary: 'AuthZEN: decide one request',
    body: evaluation,
    reply: decision,
  }),
  authzenEvaluations: endpoint({
    ...question,
    path: '/access/v1/evaluations',
    summary: 'AuthZEN: decide many requests at one revision',
    body: evaluation.partial().extend({
      evaluations: z.array(evaluation.partial()).optional(),
      options: z
        .object({
          evaluations_semantic: z.enum(['execute_all', 'deny_on_first_deny', 'permit_on_first_permit']).optional(),
        })
        .optional(),
    }),
    reply: z.union([z.object({ evaluations: z.array(decision) }), decision]),
  }),
  authzenSearchSubject: endpoint({
    ...question,
    path: '/access/v1/search/subject',
    summary: 'AuthZEN: find who may do this to a resource',
    body: evaluation.extend({ subject: ofType, page }),
    reply: entityList,
  }),
  authzenSearchResource: endpoint({
    ...question,
    path: '/access/v1/search/resource',
    summary: 'AuthZEN: find what a subject may do this to',
    body: evaluation.extend({ resource: ofType, page }),
    reply: entityList,
  }),
  authzenSearchAction: endpoint({
    ...question,
    path: '/access/v1/search/action',
    summary: 'AuthZEN: find what a subject may do to a resource',
    body: evaluation.omit({ action: true }).extend({ page }),
    reply: found(z.object({ name: z.string() })),
  }),
  authzenConfiguration: endpoint({
    method: 'GET',
    path: '/.well-known/authzen-configuration',
    summary: 'AuthZEN: where its routes are',
    action: 'anonymous',
    reply: z.record(z.string(), z.string()),
  }),
};
