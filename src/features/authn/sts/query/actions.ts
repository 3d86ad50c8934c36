import type { SessionRequest } from '../../../../api/sts.js';
import { authorize } from '../../../../core/callers/authorize.js';
import type { Caller } from '../../../../core/callers/caller.js';
import type { Core } from '../../../../core/plugin/core.js';
import { AWS_ACCOUNT, userArn } from '../../../../policy/documents/principal.js';
import type { Entities } from '../../../../policy/model/entities.js';
import { STS_SESSION, sessions } from '../../access-keys/records.js';
import { issueSession } from '../issue.js';
import type { StsCall } from './parameters.js';
import type { Elements } from './xml.js';

function principal(entities: Entities, identityId: string, sessionId: string | undefined) {
  const name = entities.identities.get(identityId)?.name ?? '';
  const session = sessions.in(entities).get(sessionId ?? '');
  return session && session.holderId !== identityId
    ? { id: `${identityId}:${session.name}`, arn: `arn:aws:sts::${AWS_ACCOUNT}:assumed-role/${name}/${session.name}` }
    : { id: identityId, arn: userArn(name) };
}

function callerIdentity({ replica: { entities }, clock }: Core, caller: Caller): Elements {
  authorize(entities, caller, { action: 'self:Read' }, clock());
  const { type, id: credentialId } = caller.credential;
  const { id, arn } = principal(entities, caller.identityId, type === STS_SESSION ? credentialId : undefined);
  return { Arn: arn, UserId: id, Account: AWS_ACCOUNT };
}

function toRequest(call: Exclude<StsCall, { Action: 'GetCallerIdentity' }>): SessionRequest {
  // AWS's tools put the token into presigned URLs, so it must be worth nothing without the secret.
  const always = { durationSeconds: call.DurationSeconds, bearer: false };
  return call.Action === 'GetSessionToken'
    ? { ...always, sessionName: 'session' }
    : { ...always, role: call.RoleArn, sessionName: call.RoleSessionName, policy: call.Policy };
}

/** The content of the action's `…Result` element. */
export async function perform(core: Core, caller: Caller, call: StsCall): Promise<Elements> {
  if (call.Action === 'GetCallerIdentity') return callerIdentity(core, caller);
  const issued = await issueSession(core, caller, toRequest(call));
  const Credentials = {
    AccessKeyId: issued.accessKeyId,
    SecretAccessKey: issued.secretAccessKey,
    SessionToken: issued.sessionToken,
    Expiration: issued.expiration,
  };
  if (call.Action === 'GetSessionToken') return { Credentials };
  const { entities } = core.replica;
  const { id, arn } = principal(entities, entities.identityNamed(issued.identity)?.id ?? '', issued.accessKeyId);
  return { Credentials, AssumedRoleUser: { AssumedRoleId: id, Arn: arn } };
}
