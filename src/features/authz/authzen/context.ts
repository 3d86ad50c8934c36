import { invalid } from '../../../core/errors/refusal.js';
import { isScalar } from '../../../policy/documents/keys.js';
import type { ContextValue, RequestContext } from '../../../policy/documents/statement.js';

const MAX_ITEMS = 512;
const MAX_KEY_LENGTH = 256;
const PARTS = ['subject', 'action', 'resource'] as const;

type Values = Readonly<Record<string, unknown>> | null | undefined;
type Described = { readonly [Part in (typeof PARTS)[number]]?: { readonly properties?: Values } } & {
  readonly context?: Values;
};

interface Flat {
  readonly entries: [string, ContextValue][];
  /** Keys at any depth, and the elements of lists. */
  items: number;
  characters: number;
}

const refuse = (why: string) => invalid('INVALID_REQUEST', `context and properties: ${why}`);

function requireFew(items: number): void {
  if (items > MAX_ITEMS) throw refuse(`at most ${MAX_ITEMS} keys and list elements are allowed`);
}

/** The limits are applied on the way, since a long key would be copied into every key under it. */
function flatten(values: Values, prefix: string, flat: Flat = { entries: [], items: 0, characters: 0 }): Flat {
  for (const name in values) {
    const value = values[name];
    flat.items += 1 + (Array.isArray(value) ? value.length : 0);
    requireFew(flat.items);
    const key = prefix + name;
    if (key.length > MAX_KEY_LENGTH)
      throw refuse(`a key, with those above it, has at most ${MAX_KEY_LENGTH} characters`);
    if (isScalar(value) || (Array.isArray(value) && value.every(isScalar))) {
      flat.entries.push([key, value]);
      flat.characters += key.length + String(value).length;
    } else if (typeof value === 'object' && !Array.isArray(value)) flatten(value as Values, `${key}.`, flat);
    // To leave it out would skip a Deny that reads it.
    else throw refuse(`${JSON.stringify(key)} must be a string, a finite number, a boolean or a list of those`);
  }
  return flat;
}

/**
 * Reads the evaluations of one request. Conditions read flat keys: `{a: {b: 1}}` is `a.b`, and the resource's property
 * `owner` is `resource.owner`. A batch's defaults are flattened once, but conditions read them for each item, so each
 * use counts towards `maxCharacters`.
 */
export function contextReader(maxCharacters = Number.POSITIVE_INFINITY): (request: Described) => RequestContext {
  const known = new Map<Values, Flat>();
  let characters = 0;
  const flatOf = (values: Values, prefix: string): Flat => {
    const flat = known.get(values) ?? flatten(values, prefix);
    known.set(values, flat);
    characters += flat.characters;
    return flat;
  };
  return (request) => {
    const flats = [flatOf(request.context, ''), ...PARTS.map((part) => flatOf(request[part]?.properties, `${part}.`))];
    requireFew(flats.reduce((sum, { items }) => sum + items, 0));
    if (characters > maxCharacters) {
      throw refuse(`with the defaults counted for each item, a batch holds at most ${maxCharacters} characters`);
    }
    const context: Record<string, ContextValue> = Object.create(null);
    for (const [key, value] of flats.flatMap(({ entries }) => entries)) {
      if (key in context) throw refuse(`${JSON.stringify(key)} is given twice`);
      context[key] = value;
    }
    return context;
  };
}

export const contextOf = (request: Described): RequestContext => contextReader()(request);
