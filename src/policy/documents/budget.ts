import { API_ACTIONS } from '../model/actions.js';
import type { DocumentStatement } from './compile.js';
import { EvaluationError } from './error.js';
import { LIMITS } from './limits.js';
import type { Facts, Spend } from './statement.js';
import { type TableRule, templatesOf } from './tables/rule.js';
import { isVariable, variableValue } from './variables.js';

/** They are few and short, and the delegation rules ask about them all where nothing may throw. */
const FREE_ACTIONS = new Set(API_ACTIONS.map((action) => action.toLowerCase()));
const STEPS_FOR_AN_ERROR = 2_000;

/**
 * A session policy for one request. Any member writes both such a policy and the questions that it is asked, so its
 * statements share a budget of work, and cannot be evaluated once that is spent.
 */
export function withBudget(
  statements: readonly DocumentStatement[],
  steps: number = LIMITS.sessionPolicySteps,
): DocumentStatement[] {
  let left = steps;
  let exhausted: EvaluationError | undefined;
  const spend: Spend = (cost) => {
    left -= cost;
    if (left >= 0) return;
    exhausted ??= new EvaluationError('the session policy takes too much work for one request');
    throw exhausted;
  };
  return statements.map((statement) => metered(statement, spend));
}

function metered(statement: DocumentStatement, spend: Spend): DocumentStatement {
  const covered = new Map<string, boolean>();
  return {
    ...statement,
    coversAction(action) {
      const covers =
        covered.get(action) ?? statement.coversAction(action, FREE_ACTIONS.has(action) ? undefined : spend);
      covered.set(action, covers);
      return covers;
    },
    coversResource: paidOnce(spend, (resource, facts) => {
      const covers = statement.coversResource(resource, facts);
      if (covers && statement.table) payForRestriction(statement.table, facts, spend);
      return covers;
    }),
    conditionHolds: paidOnce(spend, (_, facts) => statement.conditionHolds(facts)).bind(null, ''),
  };
}

/**
 * Asking the last question again is free. A table that is not granted is evaluated a second time for its restrictions,
 * which would be lost if the budget could run out between the two.
 */
function paidOnce(spend: Spend, test: DocumentStatement['coversResource']): DocumentStatement['coversResource'] {
  let last: { resource: string; facts: Facts; answer: boolean } | undefined;
  return (resource, facts) => {
    if (last?.resource === resource && areSame(last.facts, facts)) return last.answer;
    spend(10);
    try {
      last = { resource, facts, answer: test(resource, { ...facts, spend }) };
      return last.answer;
    } catch (error) {
      spend(STEPS_FOR_AN_ERROR);
      throw error;
    }
  };
}

function areSame({ identity: a, now, context }: Facts, { identity: b, ...other }: Facts): boolean {
  return (
    context === other.context &&
    now === other.now &&
    a.id === b.id &&
    a.role === b.role &&
    a.attributes === b.attributes &&
    a.groups.length === b.groups.length &&
    a.groups.every((group, index) => group === b.groups[index])
  );
}

/** Each decision writes the SQL out, and reads it again for hidden columns. */
function payForRestriction(rule: TableRule, facts: Facts, spend: Spend): void {
  spend(50 * (rule.allowedColumns.length + rule.deniedColumns.length) + 500 * rule.masks.length);
  for (const { source, tokens } of templatesOf(rule)) {
    spend(50 * tokens.length + 4 * source.length);
    const variables = tokens.flatMap((token) => (token.kind === 'literal' ? token.pieces.filter(isVariable) : []));
    for (const variable of variables) spend(8 * (variableValue(variable, facts)?.length ?? 0));
  }
}
