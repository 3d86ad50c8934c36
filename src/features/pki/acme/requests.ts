import type { z } from 'zod';
import { authorize } from '../../../core/callers/authorize.js';
import { invalid, unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { mediaType, parseWith, readJsonBody } from '../../../core/plugin/input.js';
import type { Incoming } from '../../../core/plugin/route.js';
import type { SelfAction } from '../../../policy/model/actions.js';
import { type Account, callerOf, findAccount, known, requireValid, type Signer } from './accounts.js';
import {
  type AccountKey,
  type Jws,
  payloadOf,
  readJws,
  requireKnownAlgorithm,
  signingKeyOf,
  verifySignature,
} from './jws.js';
import type { Nonces } from './nonces.js';
import { accountIdIn, type Urls } from './urls.js';

/** One POST (RFC 8555 section 6). Nothing in it counts until `byKey` or `byAccount` has resolved. */
export class SignedRequest {
  readonly jws: Jws;
  /** Whose credential it showed, for the record of a refusal. */
  identityId: string | undefined;

  constructor(
    readonly core: Core,
    private readonly nonces: Nonces,
    readonly http: Incoming,
    readonly urls: Urls,
  ) {
    if (mediaType(http) !== 'application/jose+json') {
      throw invalid('WRONG_MEDIA_TYPE', 'the Content-Type must be application/jose+json');
    }
    this.jws = readJws(readJsonBody(http.body, core.config), 'the JWS');
    const url = urls.origin + http.url;
    if (this.jws.header.url !== url) throw unauthenticated('WRONG_URL', `the JWS's url must be ${url}`);
  }

  get isPostAsGet(): boolean {
    return this.jws.parts.payload === '';
  }

  payload<T>(schema: z.ZodType<T>): T {
    return parseWith(schema, payloadOf(this.jws), 'payload');
  }

  /** For a request that is signed by the key in its header. */
  async byKey(): Promise<AccountKey> {
    const key = await signingKeyOf(this.jws);
    await this.nonces.spend(this.jws.header.nonce);
    return key;
  }

  /** For a request that is signed by an account, whose identity must be allowed `action`. */
  async byAccount(action: SelfAction = 'self:Read'): Promise<Signer> {
    const { kid, jwk, nonce } = this.jws.header;
    if (kid === undefined || jwk !== undefined)
      throw invalid('INVALID_REQUEST', 'this JWS must have a kid, and no jwk');
    requireKnownAlgorithm(this.jws);
    const account = known(await findAccount(this.core.db, 'id', accountIdIn(kid) ?? ''));
    await verifySignature(this.jws, account);
    await this.nonces.spend(nonce);
    return this.admit(account, action);
  }

  /** The same for a resource that can only be read. */
  async reader(): Promise<Signer> {
    if (!this.isPostAsGet) throw invalid('INVALID_REQUEST', 'payload: must be empty, as this is a POST-as-GET');
    return this.byAccount();
  }

  /** For an account whose key is known to have signed the request. */
  admit(account: Account, action: SelfAction): Signer {
    this.identityId = account.identityId;
    requireValid(account);
    const caller = callerOf(account, this.http.address);
    const identity = authorize(this.core.replica.entities, caller, { action }, this.core.clock());
    return { account, identity, caller, action };
  }
}
