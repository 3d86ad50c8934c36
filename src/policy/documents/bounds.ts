import type { DocumentStatement } from './compile.js';
import { allHold } from './conditions/condition.js';
import { ANY_TEXT } from './glob.js';
import type { Key } from './keys.js';
import { resourceTest } from './resources.js';
import type { Facts } from './statement.js';
import { fill, isVariable, keysOf } from './variables.js';

// What can be said of a statement when the identity is known, but not the context or the time of its request.

export const variesByRequest = ({ origin }: Key) => origin === 'context' || origin === 'clock';

/** The statement, applying wherever some context and time might make it apply. */
export function atItsWidest(statement: DocumentStatement): DocumentStatement {
  const { resources, notResource, clauses, keys } = statement.parts;
  if (!keys.some(variesByRequest)) return statement;
  const invariant = clauses.filter((clause) => !clause.keys.some(variesByRequest));
  const patterns = notResource
    ? resources.filter(({ template }) => !keysOf(template).some(variesByRequest))
    : resources.map((pattern) => ({
        ...pattern,
        template: pattern.template.map((piece) => (isVariable(piece) && variesByRequest(piece.key) ? ANY_TEXT : piece)),
      }));
  const grants = statement.effect === 'allow';
  return {
    ...statement,
    coversResource: resourceTest(patterns, { negated: notResource, grants, takesAway: !grants }),
    conditionHolds: (facts) => allHold(invariant, facts),
  };
}

/** Statements that give at `least` and at `most` what these give to any request that can be evaluated. */
export function bounded(statements: readonly DocumentStatement[], bound: 'least' | 'most'): DocumentStatement[] {
  const widened = bound === 'most' ? 'allow' : 'deny';
  return statements.flatMap((statement) => {
    if (statement.effect === widened) return atItsWidest(statement);
    const { resources, notResource, clauses, keys } = statement.parts;
    if (!keys.some(variesByRequest)) return statement;
    if (notResource || clauses.some((clause) => clause.keys.some(variesByRequest))) return [];
    const sure = resources.filter(({ template }) => !keysOf(template).some(variesByRequest));
    const grants = statement.effect === 'allow';
    return { ...statement, coversResource: resourceTest(sure, { negated: false, grants, takesAway: !grants }) };
  });
}

/** Every resource but a table that the statement covers for these facts starts with one of these texts. */
export function resourcePrefixes({ parts }: DocumentStatement, facts: Facts): string[] {
  if (parts.notResource) return [''];
  return parts.resources.map(({ template }) => {
    const end = template.findIndex(
      (piece) => typeof piece === 'symbol' || (isVariable(piece) && variesByRequest(piece.key)),
    );
    const filled = fill(end < 0 ? template : template.slice(0, end), facts);
    const missing = filled.findIndex(isVariable);
    return (missing < 0 ? filled : filled.slice(0, missing)).join('');
  });
}
