export type RecordMaker<R> = (values: readonly unknown[]) => R;

/** Letters and digits alone, so that a name can be nothing but a name in source code, and never `__proto__`. */
const PLAIN_NAME = /^[a-z][a-z0-9]*$/i;

/**
 * Gives a function that makes a record from the values of these fields, in their order. It is a compiled object literal
 * where that is possible. V8 makes those several times quicker than a loop would, and smaller too.
 */
export function recordMaker<R>(names: readonly string[]): RecordMaker<R> {
  const byLoop = (values: readonly unknown[]) => Object.fromEntries(names.map((name, at) => [name, values[at]])) as R;
  if (!names.every((name) => PLAIN_NAME.test(name))) return byLoop;
  const fields = names.map((name, at) => `${name}: values[${at}]`);
  try {
    return new Function('values', `return { ${fields.join()} };`) as RecordMaker<R>;
  } catch {
    // Node was started with --disallow-code-generation-from-strings.
    return byLoop;
  }
}
