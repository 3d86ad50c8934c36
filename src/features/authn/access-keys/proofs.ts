import type { Caller } from '../../../core/callers/caller.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Incoming } from '../../../core/plugin/route.js';
import {
  type HttpRequest,
  type Payload,
  parseSignedRequest,
  SigV4Error,
  type VerifyOptions,
  verifySignature,
} from '../sigv4/index.js';
import { keyCredential, refuseKey, statusOf, unknownKey } from './key-credential.js';
import { lastUsesOf } from './last-use.js';
import { type KeyRecord, keys, type SessionRecord, sessions } from './records.js';
import { hashOf, sameSecret, secretOf } from './secrets.js';
import { sessionCredential } from './session-credential.js';

// The ways to show that one holds a key. Whether the key still counts is for `admit` to say, so only its holder learns.

type Held = KeyRecord | SessionRecord;

function callerHolding(core: Core, held: Held, address: string | null): Caller {
  const { id, identityId } = held;
  if ('origin' in held) return { identityId, credential: sessionCredential(held), address };
  const now = core.clock();
  if (statusOf(held, now) === 'active') lastUsesOf(core).note(id, now, address);
  return { identityId, credential: keyCredential(held), address };
}

function findById({ replica: { entities } }: Core, id: string): Held {
  const held = keys.in(entities).get(id) ?? sessions.in(entities).get(id);
  if (!held) throw unknownKey();
  return held;
}

function checkSessionToken(held: Held, token: string | undefined): void {
  if (!('origin' in held)) {
    if (token) throw refuseKey('SESSION_TOKEN_INVALID', 'a lasting access key takes no session token');
  } else if (!token) {
    throw refuseKey('SESSION_TOKEN_INVALID', 'temporary credentials need their token in X-Amz-Security-Token');
  } else if (!sameSecret(hashOf(token), held.tokenHash)) {
    throw refuseKey('SESSION_TOKEN_INVALID', 'the session token does not belong to this access key');
  }
}

export function proveByKeyToken(core: Core, token: string, { address }: Incoming): Caller {
  const key = keys.in(core.replica.entities).find('token', hashOf(token));
  if (!key) throw unknownKey();
  return callerHolding(core, key, address);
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
  return callerHolding(core, session, address);
}

export function proveBySecret(core: Core, pair: string, { address, headers }: Incoming): Caller {
  const [, id, secret] = /^([^:]+):(.+)$/.exec(pair) ?? [];
  if (!id || !secret) throw unauthenticated('INVALID_CREDENTIAL', 'write it as AccessKey ID:SECRET');
  const held = findById(core, id);
  if (!sameSecret(secret, secretOf(core.keyring, held))) {
    throw unauthenticated('INVALID_CREDENTIAL', 'the secret does not belong to this access key');
  }
  checkSessionToken(held, headers['x-amz-security-token']?.toString());
  return callerHolding(core, held, address);
}

export function proveBySignature(
  core: Core,
  request: HttpRequest & { readonly address: string | null },
  options: Omit<VerifyOptions, 'secret' | 'now'>,
): { caller: Caller; payload: Payload } {
  try {
    const signed = parseSignedRequest(request);
    const held = findById(core, signed.accessKeyId);
    const { payload } = verifySignature(signed, {
      ...options,
      secret: secretOf(core.keyring, held),
      now: core.clock(),
    });
    checkSessionToken(held, signed.sessionToken);
    return { caller: callerHolding(core, held, request.address), payload };
  } catch (error) {
    throw error instanceof SigV4Error ? refuseKey(error.code, error.message) : error;
  }
}

/** The signer of a request that was sent to certgate itself. The signature must cover the whole body. */
export function signerOf(core: Core, request: Incoming, service: VerifyOptions['service']): Caller {
  return proveBySignature(core, { ...request, headers: request.rawHeaders }, { service }).caller;
}
