import { findJsonFault, type Place, placeAt, showPlace } from './json-syntax.js';

/** JSON that is malformed, or that two readers could understand differently. The message never quotes a value. */
export class JsonError extends Error {
  override readonly name = 'JsonError';

  constructor(
    readonly problem: string,
    /** Where the fault is, as in `Statement[1].Effect`. Empty if it has no one place. */
    readonly path = '',
    readonly place?: Place,
  ) {
    super(path === '' ? problem : `${path}: ${problem}`);
  }
}

/** PostgreSQL stores neither. Only an escape can put them into well-formed UTF-8. */
const UNSTORABLE = /[\0\p{Surrogate}]/u;

export interface JsonLimits {
  readonly maxJsonDepth: number;
  readonly maxJsonValues: number;
}

const DEFAULT_LIMITS: JsonLimits = { maxJsonDepth: 32, maxJsonValues: Number.POSITIVE_INFINITY };

function checkStorable(text: string): void {
  if (UNSTORABLE.test(text)) throw new JsonError('a string holds a NUL or half of a surrogate pair');
}

function keysKept(value: unknown, checkText: boolean): number {
  if (checkText && typeof value === 'string') checkStorable(value);
  if (typeof value !== 'object' || value === null) return 0;
  let keys = 0;
  if (Array.isArray(value)) {
    for (const item of value) keys += keysKept(item, checkText);
    return keys;
  }
  for (const key in value) {
    if (key === '__proto__') throw new JsonError('the key "__proto__" is not allowed');
    if (checkText) checkStorable(key);
    keys += 1 + keysKept((value as Record<string, unknown>)[key], checkText);
  }
  return keys;
}

/** The place of the closing quote, or the text's end if there is none. */
function endOfString(text: string, opening: number): number {
  for (let end = text.indexOf('"', opening + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}

/** Also holds the text to the limits, before parsing could turn its brackets into a hundred times as much memory. */
function keysWritten(text: string, { maxJsonDepth, maxJsonValues }: JsonLimits): number {
  let [keys, depth, values] = [0, 0, 1];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') at = endOfString(text, at);
    else if (character === ':') keys++;
    else if (character === ',') values++;
    else if (character === '}' || character === ']') depth--;
    else if (character === '{' || character === '[') {
      values++;
      if (++depth > maxJsonDepth) throw new JsonError('it is nested too deeply');
    }
    if (values > maxJsonValues) throw new JsonError(`it holds more than ${maxJsonValues} values`);
  }
  return keys;
}

/** An object, with the keys seen so far, or a list. `at` is the key or the index that is being read. */
type Open = { readonly keys: Set<string>; at: string } | { readonly keys?: undefined; at: number };

function pathOf(open: readonly Open[]): string {
  const steps = open.map(({ at }) => (typeof at === 'number' ? `[${at}]` : `.${at.slice(0, 100)}`));
  return steps.join('').replace(/^\./, '');
}

/** `text` is valid JSON. */
function refuseDoubledKeys(text: string): void {
  const open: Open[] = [];
  let inner: Open | undefined;
  let [start, end] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      [start, end] = [at, endOfString(text, at)];
      at = end;
    } else if (character === '{' || character === '[') {
      inner = character === '{' ? { keys: new Set(), at: '' } : { at: 0 };
      open.push(inner);
    } else if (character === '}' || character === ']') {
      open.pop();
      inner = open.at(-1);
    } else if (character === ',' && inner && !inner.keys) inner.at++;
    else if (character === ':' && inner?.keys) {
      const written = text.slice(start + 1, end);
      const key: string = written.includes('\\') ? JSON.parse(`"${written}"`) : written;
      inner.at = key;
      if (inner.keys.has(key)) {
        throw new JsonError(
          `the key ${JSON.stringify(key.slice(0, 100))} is given twice`,
          pathOf(open),
          placeAt(text, start),
        );
      }
      inner.keys.add(key);
    }
  }
}

/** Like JSON.parse, but refuses duplicate keys, deep nesting and text that cannot be stored. */
export function parseJson(text: string, limits = DEFAULT_LIMITS): unknown {
  const written = keysWritten(text, limits);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    const fault = findJsonFault(text);
    const why = fault && ` (${showPlace(placeAt(text, fault.offset))}): ${fault.cause}`;
    throw new JsonError(`it is not valid JSON${why ?? ''}`);
  }
  if (keysKept(value, text.includes('\\u')) !== written) refuseDoubledKeys(text);
  return value;
}
