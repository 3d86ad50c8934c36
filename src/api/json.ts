/** JSON that is malformed, or that two readers could understand differently. The message never quotes a value. */
export class JsonError extends Error {
  override readonly name = 'JsonError';

  constructor(
    readonly problem: string,
    /** Where the fault is, as in `Statement[1].Effect`. Empty if it has no one place. */
    readonly path = '',
  ) {
    super(path === '' ? problem : `${path}: ${problem}`);
  }
}

/** PostgreSQL stores neither. Only an escape can put them into well-formed UTF-8. */
const UNSTORABLE = /[\0\p{Surrogate}]/u;

function countKeys(value: unknown, depthLeft: number, checkText: boolean): number {
  if (typeof value === 'string' && checkText && UNSTORABLE.test(value)) {
    throw new JsonError('a string holds a NUL or half of a surrogate pair');
  }
  if (typeof value !== 'object' || value === null) return 0;
  if (depthLeft === 0) throw new JsonError('it is nested too deeply');
  let keys = 0;
  if (Array.isArray(value)) {
    for (const item of value) keys += countKeys(item, depthLeft - 1, checkText);
    return keys;
  }
  for (const key in value) {
    if (key === '__proto__') throw new JsonError('the key "__proto__" is not allowed');
    keys += 1 + countKeys(key, 0, checkText) + countKeys(Reflect.get(value, key), depthLeft - 1, checkText);
  }
  return keys;
}

function countColons(text: string): number {
  let colons = 0;
  for (let at = text.indexOf(':'); at >= 0; at = text.indexOf(':', at + 1)) colons++;
  return colons;
}

function endOfString(text: string, opening: number): number {
  for (let end = text.indexOf('"', opening + 1); ; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end;
  }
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
        throw new JsonError(`the key ${JSON.stringify(key.slice(0, 100))} is given twice`, pathOf(open));
      }
      inner.keys.add(key);
    }
  }
}

/** Like JSON.parse, but refuses duplicate keys, deep nesting and text that cannot be stored. */
export function parseJson(text: string, maxDepth = 32): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const line = position && text.slice(0, Number(position)).split('\n').length;
    throw new JsonError(`it is not valid JSON${line ? ` (line ${line}, position ${position})` : ''}`);
  }
  // Each key has a colon, so a key can only have been lost if there are more colons than keys.
  if (countKeys(value, maxDepth, text.includes('\\u')) !== countColons(text)) refuseDoubledKeys(text);
  return value;
}
