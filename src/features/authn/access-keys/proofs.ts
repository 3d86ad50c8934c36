import {
  type HttpRequest,
  type Payload,
  parseSignedRequest,
  SigV4Error,
  type VerifyOptions,
  verifySignature,
} from '../../../api/sigv4/index.js';
import type { Caller } from '../../../core/callers/caller.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Incoming } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { keyCredential, refuseKey, statusOf, unknownKey } from './key-credential.js';
import { type KeyRecord, keys, type SessionRecord, sessions } from './records.js';
import { hashOf, sameSecret, secretOf } from './secrets.js';
import { sessionCredential } from './session-credential.js';

// The ways to show that one holds a key. Whether the key still counts is for `admit` to say, so only its holder learns.

type CredentialRecord = KeyRecord | SessionRecord;

function callerWith(core: Core, record: CredentialRecord, address: string | null): Caller {
  const { id, identityId } = record;
  if ('origin' in record) return { identityId, credential: sessionCredential(record), address };
  const now = core.clock();
  if (statusOf(record, now) === 'active') core.lastUses.note(id, now, address);
  return { identityId, credential: keyCredential(record), address };
}

export function recordWithId(entities: Entities, id: string): CredentialRecord | undefined {
  return keys.in(entities).get(id) ?? sessions.in(entities).get(id);
}

export function findById({ replica: { entities } }: Core, id: string): CredentialRecord {
  const record = recordWithId(entities, id);
  if (!record) throw unknownKey();
  return record;
}

function checkSessionToken(record: CredentialRecord, token: string | undefined): void {
  if (!('origin' in record)) {
    if (token) throw refuseKey('SESSION_TOKEN_INVALID', 'a lasting access key takes no session token');
  } else if (!token) {
    throw refuseKey('SESSION_TOKEN_INVALID', 'temporary credentials need their token in X-Amz-Security-Token');
  } else if (!sameSecret(hashOf(token), record.tokenHash)) {
    throw refuseKey('SESSION_TOKEN_INVALID', 'the session token does not belong to this access key');
  }
}

export function proveByKeyToken(core: Core, token: string, { address }: Incoming): Caller {
  const key = keys.in(core.replica.entities).find('token', hashOf(token));
  if (!key) throw unknownKey();
  return callerWith(core, key, address);
}

export function proveBySessionToken(core: Core, token: string, { address }: Incoming): Caller {
  const session = sessions.in(core.replica.entities).find('token', hashOf(token));
  if (!session) throw unknownKey();
  if (!session.bearer) {
    throw refuseKey(
      'SESSION_TOKEN_INVALID',
      'this session token counts only together with its secret: sign the request',
    );
  }
  return callerWith(core, session, address);
}

export function proveBySecret(core: Core, pair: string, { address, headers }: Incoming): Caller {
  const [, id, secret] = /^([^:]+):(.+)$/.exec(pair) ?? [];
  if (!id || !secret) throw unauthenticated('INVALID_CREDENTIAL', 'write it as AccessKey ID:SECRET');
  const record = findById(core, id);
  if (!sameSecret(secret, secretOf(core.keyring, record))) {
    throw unauthenticated('INVALID_CREDENTIAL', 'the secret does not belong to this access key');
  }
  checkSessionToken(record, headers['x-amz-security-token']?.toString());
  return callerWith(core, record, address);
}

export function proveBySignature(
  core: Core,
  request: HttpRequest & { readonly address: string | null },
  options: Omit<VerifyOptions, 'secret' | 'now'>,
): { caller: Caller; payload: Payload } {
  try {
    const signed = parseSignedRequest(request);
    const record = findById(core, signed.accessKeyId);
    const { payload } = verifySignature(signed, {
      ...options,
      secret: secretOf(core.keyring, record),
      now: core.clock(),
    });
    checkSessionToken(record, signed.sessionToken);
    return { caller: callerWith(core, record, request.address), payload };
  } catch (error) {
    throw error instanceof SigV4Error ? refuseKey(error.code, error.message) : error;
  }
}

/** The signer of a request that was sent to certgate itself. The signature must cover the whole body. */
export function signerOf(core: Core, request: Incoming, service: VerifyOptions['service']): Caller {
  return proveBySignature(core, { ...request, headers: request.rawHeaders }, { service }).caller;
}
