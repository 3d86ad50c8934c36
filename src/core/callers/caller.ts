import type { DocumentStatement } from '../../policy/documents/compile.js';
import type { Action } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { Provenance } from '../../policy/model/records.js';

/** What a caller proved its identity with. */
export interface Credential extends Provenance {
  /** Such as `certificate`. */
  readonly type: string;
  /** Safe to show and to log. */
  readonly id: string;
  /** Temporary credentials cannot create one that outlives them. */
  readonly temporary?: boolean;
  readonly sessionPolicy?: readonly DocumentStatement[] | undefined;
  /** It stems from a password that somebody else chose, and is good only for changing that. */
  readonly mustChangePassword?: boolean;
  /** It stems from a password that needs a second factor and has none, and is good only for enrolling one. */
  readonly mustEnrollSecondFactor?: boolean;
  /** The second factor whose code came with the password. */
  readonly secondFactorId?: string | undefined;
  /** Throws a Refusal if it no longer counts. Asked on each request, and again under the revision lock. */
  verify(entities: Entities, now: number): void;
}

export interface Caller {
  readonly identityId: string;
  readonly credential: Credential;
  readonly address: string | null;
}

/** In whose name a write is made. */
export type Actor = {
  /** Its writes need not wait for the synchronous guards, because its route waits once, before it replies. */
  readonly replyWaits?: boolean;
} & (
  | {
      readonly type: 'caller';
      readonly caller: Caller;
      /** The action of the route that was called. */
      readonly action?: Action;
      /** Where the request came from, if that is not the caller's address, as when a token acts for its maker. */
      readonly requestAddress?: string | null;
      /** Throws a Refusal unless the caller may still make this write. */
      recheck(entities: Entities, now: number): void;
    }
  | { readonly type: 'anonymous'; readonly address: string | null }
  /** certgate itself, a source, or an operator who holds the master key. Nothing limits what it may give. */
  | { readonly type: 'system'; readonly name: string; readonly address?: string | null }
);

export const SYSTEM: Actor = { type: 'system', name: 'system' };

export type CallerActor = Extract<Actor, { type: 'caller' }>;
