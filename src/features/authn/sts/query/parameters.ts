import { isUtf8 } from 'node:buffer';
import { z } from 'zod';
import { sessionRequest, webIdentityRequest } from '../../../../api/sts.js';
import { invalid } from '../../../../core/errors/refusal.js';
import { parseWith } from '../../../../core/plugin/input.js';
import type { Incoming } from '../../../../core/plugin/route.js';

const { durationSeconds, sessionName } = sessionRequest.shape;
const ROLE_ARN = /^arn:[\w-]+:iam::\d*:role\/(?:[^/]+\/)*([^/]{1,1024})$/;

/** An SDK sends an empty list as its bare name. */
const noItems = z.literal('').optional();

const common = z.strictObject({
  Version: z.literal('2011-06-15', 'must be 2011-06-15').optional(),
});

const timed = common.extend({
  DurationSeconds: z
    .string()
    .regex(/^\d{1,9}$/, 'must be a number of seconds')
    .optional()
    .transform((text) => (text === undefined ? undefined : Number(text)))
    .pipe(durationSeconds),
});

/** Without a RoleArn the credentials are for the caller, which is how MinIO's clients ask. */
const forRole = timed.extend({
  RoleArn: z
    .string()
    .regex(ROLE_ARN, 'must be like arn:aws:iam::000000000000:role/NAME')
    .transform((arn) => arn.slice(arn.lastIndexOf('/') + 1))
    .optional(),
  RoleSessionName: sessionName,
  Policy: z.string().optional(),
  PolicyArns: noItems,
  Tags: noItems,
});

/** Whatever else AWS takes is refused: to ignore PolicyArns or a TokenCode would give more than was asked for. */
const ACTIONS = [
  common.extend({ Action: z.literal('GetCallerIdentity') }),
  timed.extend({ Action: z.literal('GetSessionToken') }),
  forRole.extend({ Action: z.literal('AssumeRole') }),
  forRole.extend({
    Action: z.literal('AssumeRoleWithWebIdentity'),
    WebIdentityToken: webIdentityRequest.shape.webIdentityToken,
  }),
] as const;

const stsCall = z.discriminatedUnion('Action', ACTIONS);
const ACTION_NAMES: readonly string[] = ACTIONS.map(({ shape }) => shape.Action.value);

export type StsCall = z.output<typeof stsCall>;

function readForm(form: string): [string, string][] {
  try {
    decodeURIComponent(form);
  } catch {
    throw invalid('INVALID_REQUEST', 'the parameters are not valid percent-encoded UTF-8');
  }
  return [...new URLSearchParams(`&${form}`)];
}

/** The query and the body are one form, as they are to AWS. */
export function readCall({ url, body }: Incoming): StsCall {
  if (!isUtf8(body)) throw invalid('INVALID_REQUEST', 'the body is not UTF-8');
  const query = url.includes('?') ? url.slice(url.indexOf('?') + 1) : '';
  const own = readForm(query).filter(([name]) => !name.startsWith('X-Amz-'));
  const parameters = new Map<string, string>();
  for (const [name, value] of [...own, ...readForm(body.toString())]) {
    if (parameters.has(name)) throw invalid('INVALID_REQUEST', `${name.slice(0, 100)}: is given twice`);
    if (value.includes('\0')) throw invalid('INVALID_REQUEST', `${name.slice(0, 100)}: holds a NUL`);
    parameters.set(name, value);
  }
  if (!ACTION_NAMES.includes(parameters.get('Action') ?? '')) {
    throw invalid('INVALID_ACTION', `Action: must be one of ${ACTION_NAMES.join(', ')}`);
  }
  return parseWith(stsCall, Object.fromEntries(parameters), 'the request');
}
