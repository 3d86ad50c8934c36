import { type Document, type ErrorCode, isCollection, isNode, isScalar, parseDocument, type Scalar, visit } from 'yaml';
import { JsonError, parseJson } from './json.js';
import { findJsonFault, type Place, placeAt, type SyntaxFault, showPlace, typographyAt } from './json-syntax.js';

// The one reader of the JSON and YAML files that people write.

/** The message, such as `line 3, column 9: not valid JSON: …`, goes after the file's name and never quotes a value. */
export class FileSyntaxError extends Error {
  override readonly name = 'FileSyntaxError';

  constructor(
    readonly problem: string,
    readonly place: Place | undefined,
  ) {
    super(place ? `${showPlace(place)}: ${problem}` : problem);
  }

  in(file: string): string {
    return `${file}${this.place ? ',' : ':'} ${this.message}`;
  }
}

export interface ReadOptions {
  /** Read YAML's `007`, `1.10` and `1e3` as numbers. By default they stay text, since a number loses the spelling. */
  readonly anyNumber?: boolean;
}

const QUOTE_IT = 'put the whole value in quotes';
const ALIAS = `a value that begins with * is an alias in YAML; ${QUOTE_IT}`;
const INDENTATION = 'the indentation does not fit the lines before';

/** In our own words, because the parser's quote the file. */
const YAML_CAUSES: Partial<Record<ErrorCode, string>> = {
  BAD_ALIAS: ALIAS,
  BAD_DQ_ESCAPE: 'an unknown escape; write \\\\ for a backslash, or use single quotes',
  BAD_INDENT: `${INDENTATION}, or a bracket is not closed`,
  BAD_SCALAR_START: `a value cannot begin with this character; ${QUOTE_IT}`,
  BLOCK_AS_IMPLICIT_KEY: `${INDENTATION}, or a value holds ": " and needs quotes`,
  BLOCK_IN_FLOW: 'a comma is missing, or a bracket is not closed',
  DUPLICATE_KEY: 'a key is given twice',
  MISSING_CHAR: 'a closing quote or bracket, a comma, or the ": " after a key is missing',
  MULTILINE_IMPLICIT_KEY: `the ": " after a key is missing, or ${INDENTATION}`,
  MULTIPLE_DOCS: 'a second document begins here; give each its own file',
  NON_STRING_KEY: `a key must be text; if this is a value with braces, ${QUOTE_IT}`,
  TAB_AS_INDENT: 'a tab; YAML is indented with spaces',
  TAG_RESOLVE_FAILED: `a value that begins with ! is a tag in YAML; ${QUOTE_IT}`,
  UNEXPECTED_TOKEN: `this does not fit what comes before; check the indentation, or ${QUOTE_IT}`,
};

function yamlDocument(text: string): Document.Parsed {
  return parseDocument(text, { schema: 'core', stringKeys: true, resolveKnownTags: false, prettyErrors: false });
}

/** YAML takes nearly anything for unquoted text, so slips that JSON refuses would be read as other values. */
function slipIn({ type, source = '' }: Scalar, inBrackets: boolean): string | undefined {
  if (type !== 'PLAIN') return undefined;
  if (inBrackets && source === '') return 'a value is missing';
  if (inBrackets && /(?:^|\s)\/[/*]/.test(source)) return 'a comment must begin with #';
  if (inBrackets && /^[^"“]*["”]$/.test(source)) return 'a string has no opening quote';
  return typographyAt(source);
}

/** What is plain to see in the line at `offset`, and tells more than the parser's fault does. */
function pastedFault(text: string, offset: number): SyntaxFault | undefined {
  const start = offset - placeAt(text, offset).column + 1;
  const [line = ''] = text.slice(start).split('\n', 1);
  if (line.startsWith('```')) return { offset: start, cause: "a line of Markdown's backticks; remove it" };
  if (/^\s*\/[/*]/.test(line)) return { offset: start, cause: 'a comment must begin with #' };
  const at = line.search(/[\u00A0\u202F]/);
  const cause = at < 0 ? undefined : typographyAt(line.charAt(at));
  return cause ? { offset: start + at, cause } : undefined;
}

function findYamlFault(document: Document.Parsed): SyntaxFault | undefined {
  const inBrackets = isCollection(document.contents) && document.contents.flow === true;
  const faults = [...document.errors, ...document.warnings].map(({ code, pos }) => ({
    offset: pos[0],
    cause: YAML_CAUSES[code] ?? code.toLowerCase().replaceAll('_', ' '),
  }));
  const note = (node: unknown, cause: string | undefined) => {
    if (cause && isNode(node)) faults.push({ offset: node.range?.[0] ?? 0, cause });
  };
  visit(document, {
    Scalar: (_, node) => note(node, slipIn(node, inBrackets)),
    Alias: (_, node) => note(node, node.resolve(document) ? undefined : ALIAS),
    Pair: (_, { key, value }) => note(key, value === null ? 'a key has no ": " and value after it' : undefined),
  });
  return faults.sort((a, b) => a.offset - b.offset)[0];
}

function plainData(document: Document.Parsed, { anyNumber }: ReadOptions): unknown {
  visit(document, {
    Scalar(_, node) {
      const respelt = typeof node.value === 'number' && String(node.value) !== node.source;
      if (respelt && !anyNumber) node.value = node.source;
    },
  });
  let json: string;
  try {
    json = JSON.stringify(document.toJS() ?? null);
  } catch {
    throw new JsonError('its aliases refer to themselves, or repeat too much');
  }
  return parseJson(json);
}

function parseEither(text: string, options: ReadOptions): unknown {
  const inBrackets = /^\s*[{[]/.test(text);
  const jsonFault = inBrackets ? findJsonFault(text) : undefined;
  if (inBrackets && !jsonFault) return parseJson(text);

  // JSON with a trailing comma, single quotes or a # comment is valid YAML, and means what its author meant.
  const document = yamlDocument(text);
  const yamlFault = findYamlFault(document);
  if (!yamlFault) return plainData(document, options);
  const meantAsJson = jsonFault && /^[\s{[]+(?:["“„]|\/[/*]|$)/.test(text);
  const { offset, cause } = meantAsJson ? jsonFault : (pastedFault(text, yamlFault.offset) ?? yamlFault);
  throw new FileSyntaxError(`not valid ${meantAsJson ? 'JSON' : 'YAML'}: ${cause}`, placeAt(text, offset));
}

/** Gives what JSON can hold, and null for an empty text. Throws a FileSyntaxError. */
export function parseJsonOrYaml(text: string, options: ReadOptions = {}): unknown {
  try {
    return parseEither(text, options);
  } catch (error) {
    throw error instanceof JsonError ? new FileSyntaxError(error.message, error.place) : error;
  }
}

/** Where the value at `path` stands in a text that was read, or else the nearest thing around it. */
export function placeOf(text: string, path: readonly PropertyKey[]): Place | undefined {
  const document = yamlDocument(text);
  for (let length = path.length; length > 0; length--) {
    const node = document.getIn(path.slice(0, length), true);
    if (isNode(node) && node.range && !(isScalar(node) && node.source === '')) return placeAt(text, node.range[0]);
  }
  return undefined;
}
