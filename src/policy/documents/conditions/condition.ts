import { DocumentError, EvaluationError } from '../error.js';
import { type Entry, entriesOf, type Field, itemsOf, textOf } from '../fields.js';
import { compileKey, isScalar, type Key } from '../keys.js';
import type { Facts } from '../statement.js';
import { fill, isConstant, keysOf, missingVariable, parseTemplate } from '../variables.js';
import { OPERATORS, type Operator, type Test } from './operators.js';

/** One of the values that a clause compares with. */
export interface WrittenValue {
  readonly text: string;
  readonly path: string;
  /** Leaves out the operator's `Not`. Undefined if the value has a variable. */
  readonly matches: ((actual: string) => boolean) | undefined;
}

/** One operator applied to one key. A condition holds when all its clauses do. */
export interface Clause {
  readonly path: string;
  /** As the document spells it, with its prefix and suffix. */
  readonly operator: string;
  readonly key: Key;
  readonly values: readonly WrittenValue[];
  /** Every key that it reads, those of its variables included. */
  readonly keys: readonly Key[];
  /** Equal only for clauses that mean the same. */
  readonly identity: string;
  /** Holds if any one value passes, and also if there is none. */
  readonly anyOrMissing: boolean;
  isMet(facts: Facts): boolean;
}

interface QualifiedOperator extends Operator {
  readonly name: string;
  /** Every value in the request must pass, rather than one. So a missing key passes. */
  readonly everyValue: boolean;
  readonly ifExists: boolean;
}

interface Wanted extends WrittenValue {
  readonly keys: readonly Key[];
  /** Undefined when a variable has no value. */
  test(facts: Facts): Test | undefined;
}

/** With `takesAway`, a missing variable is an error. Without it, the variable's value counts for nothing. */
export function compileCondition(condition: Field, takesAway: boolean): Clause[] {
  return entriesOf(condition).flatMap((block) => {
    const operator = parseOperator(block);
    const entries = entriesOf(block);
    if (entries.length === 0) throw new DocumentError(block.path, 'names no key');
    const seen = new Set<string>();
    return entries.map((entry) => {
      const folded = entry.key.toLowerCase();
      if (seen.has(folded)) throw new DocumentError(entry.path, `duplicate key "${entry.key}": keys ignore case`);
      seen.add(folded);
      return compileClause(operator, entry, takesAway);
    });
  });
}

/** Evaluates every clause, so that whether a bad value is noticed does not depend on the order of the keys. */
export function allHold(clauses: readonly Clause[], facts: Facts): boolean {
  let isMet = true;
  for (const clause of clauses) isMet = clause.isMet(facts) && isMet;
  return isMet;
}

function parseOperator({ key: name, path }: Entry): QualifiedOperator {
  const [, set, base = '', ifExists] = /^(?:(ForAnyValue|ForAllValues):)?(\w+?)(IfExists)?$/.exec(name) ?? [];
  const operator = OPERATORS.get(base);
  if (!operator || (base === 'Null' && name !== base)) {
    throw new DocumentError(path, `unknown condition operator "${name}"`);
  }
  const everyValue = set === undefined ? operator.negated === true : set === 'ForAllValues';
  return { ...operator, name, everyValue, ifExists: ifExists !== undefined };
}

function compileClause(operator: QualifiedOperator, entry: Entry, takesAway: boolean): Clause {
  const key = compileKey(entry.key, entry.path);
  const wanted = itemsOf(entry).map((item) => compileWanted(operator, item, takesAway));
  return {
    path: entry.path,
    operator: operator.name,
    key,
    values: wanted,
    keys: [key, ...wanted.flatMap(({ keys }) => keys)],
    identity: JSON.stringify([operator.name, key.name.toLowerCase(), wanted.map(({ text }) => text).sort()]),
    anyOrMissing: operator.ifExists && !operator.everyValue,
    isMet(facts) {
      facts.spend?.(50 + 4 * wanted.length);
      const values = key.read(facts);
      const actual = operator.name === 'Null' ? [String(values.length === 0)] : values;
      const tests = wanted.map(({ test }) => test(facts));
      // "Differs from a value that we do not have" would hold for everything.
      if (operator.negated && tests.includes(undefined)) return false;
      if (actual.length === 0) return operator.ifExists || operator.everyValue;
      const passes = actual.map((value) => {
        facts.spend?.(tests.length * operator.steps(value));
        const results = tests.map((test) => (test ? test(value, facts.spend) : false));
        if (results.includes(undefined)) throw new EvaluationError(`${key.name} is not ${operator.expects}`);
        return results.includes(true) !== (operator.negated === true);
      });
      return operator.everyValue ? !passes.includes(false) : passes.includes(true);
    },
  };
}

function compileWanted(operator: QualifiedOperator, { value, path }: Field, takesAway: boolean): Wanted {
  if (!isScalar(value)) throw new DocumentError(path, 'must be a string, a number or a boolean');
  if (Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new DocumentError(path, 'is too large for a JSON number to hold exactly; write it as a string');
  }
  const text = textOf({ value: String(value), path });
  const template = parseTemplate(text, path, { wildcards: operator.wildcards === true });
  if (isConstant(template)) {
    const test = operator.prepare(template);
    if (!test) throw new DocumentError(path, `"${text}" is not ${operator.expects}`);
    return { text, path, matches: (actual) => test(actual) === true, keys: [], test: () => test };
  }
  if (!operator.variables) throw new DocumentError(path, `${operator.name} takes no variables`);
  return {
    text,
    path,
    matches: undefined,
    keys: keysOf(template),
    test(facts) {
      const filled = fill(template, facts);
      if (!isConstant(filled)) {
        if (takesAway) throw missingVariable(filled);
        return undefined;
      }
      const test = operator.prepare(filled);
      if (!test) throw new EvaluationError(`the value of ${text} is not ${operator.expects}`);
      return test;
    },
  };
}
