import { hasSignature } from '../../../../api/sigv4/index.js';
import { describeActor } from '../../../../core/audit/chain.js';
import type { Caller } from '../../../../core/callers/caller.js';
import { unauthenticated } from '../../../../core/errors/refusal.js';
import type { Core } from '../../../../core/plugin/core.js';
import { problemOf } from '../../../../core/plugin/problems.js';
import type { Incoming, Reply, Route } from '../../../../core/plugin/route.js';
import { ANY_RESOURCE, identityResource } from '../../../../policy/model/resources.js';
import { signerOf } from '../../access-keys/proofs.js';
import { identityForIdToken } from '../../sources/web-identity.js';
import { perform } from './actions.js';
import { readCall, type StsCall } from './parameters.js';
import { type Elements, errorReply, resultReply } from './xml.js';

/** Who calls, and what the reply says of how they proved it. */
async function authenticate(core: Core, request: Incoming, call: StsCall): Promise<[Caller, Elements]> {
  if (call.Action === 'AssumeRoleWithWebIdentity') {
    const { caller, subject, issuer, audience } = await identityForIdToken(
      core,
      call.WebIdentityToken,
      request.address,
    );
    return [caller, { SubjectFromWebIdentityToken: subject, Provider: issuer, Audience: audience }];
  }
  if (hasSignature(request)) return [signerOf(core, request, 'sts'), {}];
  throw unauthenticated('UNAUTHENTICATED', `${call.Action} must be signed with Signature V4`);
}

async function answer(core: Core, request: Incoming, call: StsCall): Promise<Reply> {
  const [caller, proof] = await authenticate(core, request, call);
  try {
    return resultReply(call.Action, { ...(await perform(core, caller, call)), ...proof });
  } catch (error) {
    const problem = problemOf(error);
    if (problem.status !== 401 && problem.status !== 403) throw error;
    // The pipeline would put this down to an unauthenticated client.
    const { entities } = core.replica;
    core.refusals.record({
      time: new Date(core.clock()),
      ...describeActor(entities, { type: 'caller', caller, recheck() {} }),
      action: `sts:${call.Action}`,
      target: 'RoleArn' in call && call.RoleArn ? identityResource(entities, call.RoleArn) : ANY_RESOURCE,
      code: problem.code,
    });
    return errorReply(problem);
  }
}

/** AWS's query protocol. The routes are anonymous because one action is; each of the others asks for a signature. */
export function queryRoutes(core: Core): Route[] {
  const served = {
    summary: 'AWS STS: GetCallerIdentity, GetSessionToken, AssumeRole and AssumeRoleWithWebIdentity',
    action: 'anonymous',
    listeners: ['public'],
    accept(request) {
      const call = readCall(request);
      return { answer: () => answer(core, request, call) };
    },
    refuse: errorReply,
  } satisfies Partial<Route>;
  return ['/sts', '/sts/'].flatMap((path) => (['GET', 'POST'] as const).map((method) => ({ ...served, method, path })));
}
