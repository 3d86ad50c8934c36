import { parseAction } from '../actions.js';
import type { DocumentStatement } from '../compile.js';
import { canonicalResource, DATA_PREFIX, hasType } from '../names.js';
import { matchesEverything, type ResourcePattern } from '../resources.js';
import { isConstant } from '../variables.js';
import { ownActionsIn } from './actions.js';
import type { Remark, Setting } from './inventory.js';
import { NO_FACTS } from './matching.js';

// An Allow is shadowed if Denies cover each pair of its actions and resources. A pattern with wildcards is tried as a
// name that has, in their place, a character which only a Deny's `*` can match. Where that is not sure, nothing is said.

const ANYTHING = '\uE000';

interface Denial {
  readonly statement: DocumentStatement;
  /** How a warning calls it. */
  readonly name: string;
}

function deniesAction({ statement: { parts, coversAction } }: Denial, action: string): boolean {
  if (!/[*?]/.test(action)) return coversAction(action);
  const isSure = !parts.notAction && !parts.actions.some(({ value }) => String(value).includes('?'));
  return isSure && coversAction(action.replace(/[*?]/g, ANYTHING));
}

/** `pattern` is undefined for an Allow with NotResource, which can cover anything. */
function deniesResource({ statement }: Denial, pattern: ResourcePattern | undefined): boolean {
  const { resources, notResource } = statement.parts;
  if (!notResource && resources.some((own) => matchesEverything(own) || own.value === pattern?.value)) return true;
  if (!pattern || !resources.every(({ template }) => isConstant(template))) return false;
  const sample = pattern.outline.replace(/[*?\0]/g, ANYTHING);
  if (sample !== pattern.outline && (notResource || resources.some(({ outline }) => outline.includes('?'))))
    return false;
  // Without a type or a dot, a pattern with a wildcard is about more than tables.
  if (!hasType(sample) && !sample.includes('.') && sample.includes(ANYTHING)) return false;
  return statement.coversResource(canonicalResource(sample), NO_FACTS);
}

function appliesWhenever({ statement }: Denial, allow: DocumentStatement): boolean {
  return statement.parts.clauses.every((clause) =>
    allow.parts.clauses.some(({ identity }) => identity === clause.identity),
  );
}

function actionsOf({ parts, restrictsTable }: DocumentStatement): string[] {
  const written = parts.notAction ? ['*'] : parts.actions.map(parseAction);
  return written.flatMap((action) =>
    action === '*' && restrictsTable ? `${DATA_PREFIX}*` : (ownActionsIn(action) ?? action),
  );
}

async function shadowing(setting: Setting, allow: DocumentStatement, denials: readonly Denial[]): Promise<Set<Denial>> {
  const relevant = denials.filter((denial) => appliesWhenever(denial, allow));
  const used = new Set<Denial>();
  for (const action of actionsOf(allow)) {
    const ofAction = relevant.filter((denial) => deniesAction(denial, action));
    const work = ofAction.reduce((sum, { statement }) => sum + statement.parts.resources.length, denials.length);
    for (const pattern of allow.parts.notResource ? [undefined] : allow.parts.resources) {
      const denial = (await setting.proceed(work)) && ofAction.find((one) => deniesResource(one, pattern));
      if (!denial) return new Set();
      used.add(denial);
    }
  }
  return used;
}

export async function* shadowsIn(setting: Setting, statements: readonly DocumentStatement[]): AsyncGenerator<Remark> {
  const denialsIn = (list: readonly DocumentStatement[], where: string): Denial[] =>
    list.flatMap((statement) => {
      const name = statement.sid ? `"${statement.sid}"` : statement.parts.source.path || 'the only statement';
      return statement.effect === 'deny' ? [{ statement, name: name + where }] : [];
    });
  const denials = [
    ...denialsIn(statements, ''),
    ...(setting.companions ?? []).flatMap(({ name, statements: list }) => denialsIn(list, ` of the policy "${name}"`)),
  ];
  for (const allow of denials.length > 0 ? statements.filter(({ effect }) => effect === 'allow') : []) {
    const names = [...(await shadowing(setting, allow, denials))].map(({ name }) => name);
    if (names.length === 0) continue;
    const message = `this Allow gives nothing: a Deny always wins, and all of it is denied by ${names.slice(0, 3).join(' and ')}`;
    yield { path: allow.parts.source.path, message: names.length > 3 ? `${message} and others` : message };
  }
}
