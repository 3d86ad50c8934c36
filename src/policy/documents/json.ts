import { DocumentError } from './error.js';
import { pathTo } from './fields.js';

/** An object, with the keys seen so far, or a list. `at` is the key or the index that is being read. */
type Open = { readonly keys: Set<string>; at: string } | { readonly keys?: undefined; at: number };

/**
 * JSON.parse, except that a key given twice is a DocumentError. JSON.parse keeps the last, so a second `Condition` or
 * `Effect` would drop the first in silence, and `compileDocument` could never know.
 */
export function parseStrictJson(text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may be a secret given by mistake.
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const where = position ? ` (line ${text.slice(0, Number(position)).split('\n').length})` : '';
    throw new DocumentError('', `not valid JSON${where}`);
  }
  refuseRepeatedKeys(text);
  return value;
}

function refuseRepeatedKeys(json: string): void {
  const open: Open[] = [];
  let lastString = '';
  for (let index = 0; index < json.length; index++) {
    const character = json[index];
    const inner = open.at(-1);
    if (character === '"') {
      const start = index;
      for (index++; json[index] !== '"'; index++) if (json[index] === '\\') index++;
      lastString = json.slice(start, index + 1);
    } else if (character === '{') open.push({ keys: new Set(), at: '' });
    else if (character === '[') open.push({ at: 0 });
    else if (character === '}' || character === ']') open.pop();
    else if (character === ',' && inner && !inner.keys) inner.at++;
    else if (character === ':' && inner?.keys) {
      const key: string = JSON.parse(lastString);
      inner.at = key;
      if (inner.keys.has(key)) throw new DocumentError(pathOf(open), `duplicate key "${key}"`);
      inner.keys.add(key);
    }
  }
}

function pathOf(open: readonly Open[]): string {
  return open.reduce((path, { at }) => (typeof at === 'number' ? `${path}[${at}]` : pathTo(path, at)), '');
}
