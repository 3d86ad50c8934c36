import type { A_Const, FuncCall, Node } from 'libpg-query';
import { parseExpression } from './syntax/parse.js';
import { as, everywhere, namesOf } from './syntax/tree.js';

// Works a mask out on sample values, without a database, for the functions that masks are usually made of. Each follows
// section 9.4 of PostgreSQL's manual. Anything else is unknown, and nothing is said about a mask that depends on it.

/** Undefined if it is not known. */
type Value = string | number | undefined;

const SAMPLES: readonly Value[] = [
  '4111222233334445',
  '123-45-6789',
  '+1 555 010 4477',
  'ana@example.com',
  'Ana Lopez',
  '192.0.2.17',
  73519.27,
];
const LONGEST = 200;

const isText = (value: Value) => typeof value === 'string';
const isNumber = (value: Value) => typeof value === 'number';

type Implementation = (...args: Value[]) => Value;

/** For a function of a text and whole numbers. */
const onText =
  (run: (text: string, ...numbers: number[]) => Value): Implementation =>
  (text, ...rest) =>
    isText(text) && rest.every(isNumber) ? run(text, ...rest) : undefined;

const onTexts =
  (run: (...texts: string[]) => Value): Implementation =>
  (...args) =>
    args.every(isText) ? run(...args) : undefined;

const substring = onText((text, start = 1, count = Number.POSITIVE_INFINITY) =>
  text.slice(Math.max(start - 1, 0), Math.max(start - 1 + count, 0)),
);

const padding =
  (side: 'padStart' | 'padEnd'): Implementation =>
  (text, length, fill = ' ') =>
    isText(text) && isNumber(length) && length <= LONGEST
      ? text[side](length, String(fill)).slice(0, length)
      : undefined;

const rounding =
  (round: (value: number) => number): Implementation =>
  (value, digits = 0) =>
    isNumber(value) && isNumber(digits)
      ? Number((round(value * 10 ** digits + 1e-6) / 10 ** digits).toFixed(6))
      : undefined;

/** Only for a pattern that means the same to both engines, and that cannot take long to try. */
const replacePattern = onTexts((text = '', pattern = '', replacement = '', flags = '') => {
  const choices = pattern.match(/[|*+?{]/g)?.length ?? 0;
  const isSimple = choices <= 4 && !/\)[*+{]|\[:|\\[^dDsSwW\W]|\{\d{3}/.test(pattern) && /^g?i?$|^ig$/.test(flags);
  if (!isSimple || text.length > 20) return undefined;
  try {
    return text.replace(new RegExp(pattern, flags), replacement.replaceAll('$', '$$$$').replace(/\\([1-9&])/g, '$$$1'));
  } catch {
    return undefined;
  }
});

const FUNCTIONS: ReadonlyMap<string, Implementation> = new Map(
  Object.entries<Implementation>({
    substr: substring,
    substring,
    left: onText((text, count = 0) => text.slice(0, count)),
    right: onText((text, count = 0) => (count === 0 ? '' : text.slice(-count))),
    length: onText(({ length }) => length),
    char_length: onText(({ length }) => length),
    lower: onText((text) => text.toLowerCase()),
    upper: onText((text) => text.toUpperCase()),
    initcap: onText((text) => text),
    btrim: onText((text) => text.trim()),
    ltrim: onText((text) => text.trimStart()),
    rtrim: onText((text) => text.trimEnd()),
    repeat: onText((text, count = 0) => (count <= LONGEST ? text.repeat(Math.max(count, 0)) : undefined)),
    lpad: padding('padStart'),
    rpad: padding('padEnd'),
    concat: (...parts) => parts.join(''),
    concat_ws: (separator, ...parts) => parts.join(String(separator)),
    format: (template, ...parts) => String(template).replace(/%s/g, () => String(parts.shift())),
    replace: onTexts((text = '', from = '', to = '') => (from ? text.split(from).join(to) : text)),
    translate: onTexts((text = '', from = '', to = '') =>
      Array.from(text, (letter) => (from.includes(letter) ? from.indexOf(letter) : letter))
        .map((found) => (isNumber(found) ? to.charAt(found) : found))
        .join(''),
    ),
    regexp_replace: replacePattern,
    round: rounding(Math.round),
    trunc: rounding(Math.trunc),
    abs: (value) => (isNumber(value) ? Math.abs(value) : undefined),
  }),
);

function operate(operator: string, left: Value, right: Value): Value {
  if (operator === '||') return `${left}${right}`;
  if (!isNumber(left) || !isNumber(right)) return undefined;
  return { '+': left + right, '-': left - right, '*': left * right }[operator];
}

function constant({ sval, ival, fval }: A_Const): Value {
  return sval ? (sval.sval ?? '') : ival ? (ival.ival ?? 0) : fval && Number(fval.fval);
}

/** The value of an expression, where `column` holds `sample`. */
function evaluate(node: Node | undefined, column: string, sample: Value): Value {
  const apply = (run: Implementation | undefined, args: readonly (Node | undefined)[] = []) => {
    const values = args.map((arg) => evaluate(arg, column, sample));
    const result = values.includes(undefined) ? undefined : run?.(...values);
    return String(result).length > LONGEST ? undefined : result;
  };
  const [literal, reference] = [as(node, 'A_Const'), as(node, 'ColumnRef')];
  const [call, operation, cast] = [as(node, 'FuncCall'), as(node, 'A_Expr'), as(node, 'TypeCast')];
  if (literal) return constant(literal);
  if (reference) return namesOf(reference.fields).at(-1)?.toLowerCase() === column ? sample : undefined;
  if (call) return apply(FUNCTIONS.get(nameOf(call)), call.args);
  if (operation?.kind === 'AEXPR_NULLIF') return evaluate(operation.lexpr, column, sample);
  if (operation)
    return apply((a, b) => operate(namesOf(operation.name).join(), a, b), [operation.lexpr, operation.rexpr]);
  if (cast) {
    const toText = !cast.typeName?.typmods && /^(?:text|varchar)$/.test(namesOf(cast.typeName?.names).at(-1) ?? '');
    return toText ? apply(String, [cast.arg]) : undefined;
  }
  const first = as(node, 'CoalesceExpr')?.args?.[0];
  return first && evaluate(first, column, sample);
}

const nameOf = ({ funcname }: FuncCall) => namesOf(funcname).at(-1) ?? '';

/** A CASE may show the value on purpose, to some people or in some rows. It is a slip only if every arm does. */
function showsInput(node: Node | undefined, column: string): boolean {
  const choice = as(node, 'CaseExpr');
  if (choice) {
    const arms = (choice.args ?? []).map((arm) => as(arm, 'CaseWhen')?.result);
    return [...arms, choice.defresult].every((arm) => showsInput(arm, column));
  }
  const shown = SAMPLES.flatMap((sample) => {
    const masked = evaluate(node, column, sample);
    return masked === undefined ? [] : [String(masked).toLowerCase().includes(String(sample).toLowerCase())];
  });
  return shown.length > 0 && !shown.includes(false);
}

/** In MySQL, Oracle and SQLite a negative start counts from the end. In PostgreSQL it lies before the beginning. */
function tailMeantBy(mask: Node): number | undefined {
  const calls = everywhere(mask, 'FuncCall').filter(({ FuncCall }) => /^substr(?:ing)?$/.test(nameOf(FuncCall)));
  const starts = calls.map(({ FuncCall }) => as(FuncCall.args?.[1], 'A_Const')?.ival?.ival ?? 0);
  return starts.map((start) => -start).find((count) => count > 0);
}

/** Says so if a mask shows all of its column's value, whichever sample that is. `sql` has passed `checkExpression`. */
export async function maskWarning(column: string, sql: string): Promise<string | undefined> {
  const mask = await parseExpression(sql);
  const tail = tailMeantBy(mask);
  const name = /^[a-z_][a-z\d_]*$/i.test(column) ? column : `"${column}"`;
  const advice = tail && `PostgreSQL does not count a negative start from the end; write right(${name}, ${tail})`;
  if (!showsInput(mask, column.toLowerCase())) return advice || undefined;
  return `this mask shows the whole value of ${name} on sample values${advice ? `. ${advice}` : ''}`;
}
