/** Errors quote the document, and end up in terminals and logs. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Surrogate}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/** A fault in a policy document. `path` locates it, as in `Statement[1].Effect`; it is empty for the whole document. */
export class DocumentError extends Error {
  override readonly name = 'DocumentError';
  readonly path: string;
  /** The message without the path. */
  readonly problem: string;

  constructor(path: string, problem: string) {
    super(printable(path === '' ? problem : `${path}: ${problem}`));
    this.path = printable(path);
    this.problem = printable(problem);
  }
}

/** A valid statement that cannot be decided for one request. The request must be denied. */
export class EvaluationError extends Error {
  override readonly name = 'EvaluationError';
}
