/** Sizes that bound the work of one decision. Lengths count UTF-16 code units. */
export const LIMITS = {
  documentLength: 262_144,
  statements: 2_000,
  /** One string in a document: a pattern, a condition value or a SQL expression. */
  textLength: 4_096,
  /** A resource, or one value of a context key. */
  requestTextLength: 4_096,
  valuesPerContextKey: 256,
  /** The work that a session policy may cause in one request, over all its checks. */
  sessionPolicySteps: 10_000_000,
} as const;
