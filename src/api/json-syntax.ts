/** Both count from 1. */
export interface Place {
  readonly line: number;
  readonly column: number;
}

/** The cause never quotes the text, which may hold a secret. */
export interface SyntaxFault {
  readonly offset: number;
  readonly cause: string;
}

export function placeAt(text: string, offset: number): Place {
  let [line, start] = [1, 0];
  for (let end = text.indexOf('\n'); end >= 0 && end < offset; end = text.indexOf('\n', start)) {
    line++;
    start = end + 1;
  }
  return { line, column: offset - start + 1 };
}

export const showPlace = ({ line, column }: Place) => `line ${line}, column ${column}`;

/** What word processors and web pages put in place of plain characters. */
const TYPOGRAPHY: readonly (readonly [RegExp, string])[] = [
  [/^[“”„‟‘’‚«»＂]/, 'a curly quote; write a straight one (")'],
  [/^[\u00A0\u2000-\u200B\u202F\u3000\uFEFF]/, 'a no-break or invisible space; write a plain space'],
];

/** Why `text` does not begin as its author thinks it does, if that is so. */
export function typographyAt(text: string): string | undefined {
  return TYPOGRAPHY.find(([pattern]) => pattern.test(text))?.[1];
}

type Expecting = 'value' | 'first item' | 'key' | 'first key' | 'colon' | 'comma';

const SPACE = /[ \t\r\n]*/y;
const LITERAL = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.-])/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/** Where a match that starts at `offset` ends. */
function endOf(pattern: RegExp, text: string, offset: number): number | undefined {
  pattern.lastIndex = offset;
  return pattern.test(text) ? pattern.lastIndex : undefined;
}

/** The offset after the closing quote. */
function scanString(text: string, opening: number): number | SyntaxFault {
  let at = opening + 1;
  while (at < text.length && !'\r\n'.includes(text.charAt(at))) {
    if (text[at] === '"') return at + 1;
    if (text.charAt(at) < ' ')
      return { offset: at, cause: 'a tab or control character in a string; write \\t for a tab' };
    const next = text[at] === '\\' ? endOf(ESCAPE, text, at) : at + 1;
    if (next === undefined) return { offset: at, cause: 'an unknown escape; write \\\\ for a backslash' };
    at = next;
  }
  const curly = text.slice(opening, at).search(/[“”]/);
  const cause = curly < 0 ? undefined : typographyAt(text.charAt(opening + curly));
  return cause ? { offset: opening + curly, cause } : { offset: opening, cause: 'a string has no closing quote' };
}

/** `closer` ends the innermost open list or object. */
function whyUnexpected(ahead: string, expecting: Expecting, closer: string | undefined): string {
  if (ahead === '') return closer ? `the text ends before the closing "${closer}"` : 'the text is empty';
  const typography = typographyAt(ahead);
  if (typography) return typography;
  if (/^(?:\/[/*]|#)/.test(ahead)) return 'a comment, which JSON does not have';
  if (ahead.startsWith("'")) return 'a single quote; JSON takes double quotes';
  if (expecting === 'colon') return 'a colon is missing after the key';
  if (expecting === 'comma') {
    if (!closer) return 'there is more text after the end';
    return /^[\]}:]/.test(ahead) ? `a comma or "${closer}" belongs here` : 'a comma is missing before this';
  }
  if (ahead.startsWith(',')) return 'a comma with no value before it';
  if (expecting === 'key' || expecting === 'first key') return 'a key in double quotes belongs here';
  if (/^[\]}:]/.test(ahead)) return 'a value is missing';
  return 'text must be in double quotes, and only numbers, true, false and null go without';
}

/** The first place at which `text` departs from RFC 8259. JSON.parse gives no cause, and often no place. */
export function findJsonFault(text: string): SyntaxFault | undefined {
  const closers: string[] = [];
  let expecting: Expecting = 'value';
  let lastComma: number | undefined;
  for (let at = 0; ; ) {
    at = endOf(SPACE, text, at) ?? at;
    const character = text.charAt(at);
    const closer = closers.at(-1);
    const wantsKey: boolean = expecting === 'key' || expecting === 'first key';
    const wantsValue: boolean = expecting === 'value' || expecting === 'first item';
    let next: number | SyntaxFault | undefined = at + 1;

    if (character === '' && !closer && expecting === 'comma') return undefined;
    if (character === closer && lastComma !== undefined) {
      return { offset: lastComma, cause: `a trailing comma before "${closer}"; remove it` };
    }
    lastComma = undefined;
    if (character === closer && expecting !== 'value' && expecting !== 'colon') {
      closers.pop();
      expecting = 'comma';
    } else if (character === ',' && closer && expecting === 'comma') {
      lastComma = at;
      expecting = closer === '}' ? 'key' : 'value';
    } else if (character === ':' && expecting === 'colon') {
      expecting = 'value';
    } else if ((character === '{' || character === '[') && wantsValue) {
      closers.push(character === '{' ? '}' : ']');
      expecting = character === '{' ? 'first key' : 'first item';
    } else if (character === '"' && (wantsKey || wantsValue)) {
      next = scanString(text, at);
      expecting = wantsKey ? 'colon' : 'comma';
    } else {
      next = wantsValue ? endOf(LITERAL, text, at) : undefined;
      if (next === undefined) return { offset: at, cause: whyUnexpected(text.slice(at, at + 2), expecting, closer) };
      expecting = 'comma';
    }
    if (typeof next !== 'number') return next;
    at = next;
  }
}
