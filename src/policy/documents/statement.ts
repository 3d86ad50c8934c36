export type ContextValue = string | number | boolean | readonly (string | number | boolean)[];

/** What a caller says about the request that it asks about. It never overrides what certgate knows itself. */
export type RequestContext = Readonly<Record<string, ContextValue>>;

/** Counts work, in steps of about one comparison of two characters. Throws once there has been too much. */
export type Spend = (steps: number) => void;

/** Everything that a condition or a variable may read. */
export interface Facts {
  readonly identity: {
    readonly id: string;
    readonly name: string;
    readonly kind: string;
    readonly source: string;
    readonly role: string;
    /** Group names. */
    readonly groups: readonly string[];
    readonly attributes: Readonly<Record<string, string>>;
  };
  /** Milliseconds since the epoch. */
  readonly now: number;
  readonly context: RequestContext;
  /** Given only to the statements of a session policy. */
  readonly spend?: Spend;
}

/** One compiled rule of a policy document. */
export interface Statement {
  /** `restrict` narrows what an Allow shows of a table (a Mask, or a Deny of columns). It neither grants nor denies. */
  readonly effect: 'allow' | 'deny' | 'restrict';
  readonly sid: string | undefined;
  /** Equal for two statements only if they mean the same. */
  readonly key: string;
  /** Covers every resource and has no condition. */
  readonly unlimited: boolean;
  /** Has a condition, so whether it applies can differ from one request to the next. */
  readonly conditional: boolean;
  /** Reads the identity's role, groups or attributes, so changing those can change what it does. */
  readonly readsIdentity: boolean;
  /** `action` is in the form that `canonicalAction` gives. */
  coversAction(action: string, spend?: Spend): boolean;
  /** `resource` is in the form that `canonicalResource` gives. Throws if it cannot be evaluated. */
  coversResource(resource: string, facts: Facts): boolean;
  /** Throws if it cannot be evaluated. */
  conditionHolds(facts: Facts): boolean;
}
