import { foldName } from '../model/names.js';
import { type Field, nameOf } from './fields.js';
import { ANY_TEXT, type GlobPiece, globMatcher, type Matcher } from './glob.js';
import { withinLimit } from './keys.js';
import { hasType, TABLE_PREFIX } from './names.js';
import type { Facts } from './statement.js';
import { fill, isConstant, isVariable, missingVariable, parseTemplate, type Template } from './variables.js';

export interface ResourcePattern extends Field<string> {
  readonly template: Template;
  /** What the author wrote, with NUL for each variable. No value decides what kind of resource a pattern means. */
  readonly outline: string;
}

export interface ResourceReading {
  /** The patterns are a NotResource. */
  readonly negated: boolean;
  /** The statement gives access where it covers a resource. */
  readonly grants: boolean;
  /** Passing over the statement could leave the caller with more access, so an unresolved variable must be an error. */
  readonly takesAway: boolean;
}

const HOLE = '\0';

export function parseResource(field: Field): ResourcePattern {
  const value = nameOf(field);
  const template = parseTemplate(value, field.path, { wildcards: true });
  const outline = template
    .map((piece) => (isVariable(piece) ? HOLE : typeof piece === 'symbol' ? piece.description : piece))
    .join('');
  return { value, path: field.path, template, outline };
}

export function matchesEverything({ template }: ResourcePattern): boolean {
  return template.every((piece) => piece === ANY_TEXT);
}

/** Whether the pattern may match a resource that starts with this, going by the text before its first wildcard or variable. */
export function mayStartWith({ template }: ResourcePattern, prefix: string): boolean {
  const [head] = template;
  return typeof head !== 'string' || head.startsWith(prefix) || (template.length > 1 && prefix.startsWith(head));
}

export function reachesTables(pattern: ResourcePattern): boolean {
  return !hasType(pattern.outline) || mayStartWith(pattern, TABLE_PREFIX);
}

/** Whether the pattern may match a table of the catalog, going by the text before its first wildcard or variable. */
export function reachesCatalog(pattern: ResourcePattern, catalog: string): boolean {
  return mayStartWith(pattern, `${hasType(pattern.outline) ? TABLE_PREFIX : ''}${catalog}.`);
}

export function resourceTest(
  patterns: readonly ResourcePattern[],
  { negated, grants, takesAway }: ResourceReading,
): (resource: string, facts: Facts) => boolean {
  if (patterns.some(matchesEverything)) return () => !negated;
  const wide = grants === negated;
  const constant = patterns.flatMap(({ template, outline }) =>
    isConstant(template) ? [resourceMatcher(template, outline, wide)] : [],
  );
  const variable = patterns.filter(({ template }) => !isConstant(template));

  return (resource, facts) => {
    withinLimit(resource, 'resource');
    if (constant.some((matches) => matches(resource, facts.spend))) return !negated;
    // A pattern with a missing variable leaves undecided just those resources that some value would have matched.
    let unresolved: Template | undefined;
    for (const { template, outline } of variable) {
      const filled = fill(template, facts);
      const widest = filled.map((piece) => (isVariable(piece) ? ANY_TEXT : piece));
      if (!resourceMatcher(widest, outline, wide)(resource, facts.spend)) continue;
      if (isConstant(filled)) return !negated;
      unresolved = filled;
    }
    if (unresolved && takesAway) throw missingVariable(unresolved);
    return negated && !unresolved;
  };
}

/**
 * A pattern without a type can be read in two ways: `*.log` as tables or as volumes too, and `data*` as some
 * catalogs or as all of `data:table:`. `wide` takes both readings, and is chosen where a match means less access.
 */
function resourceMatcher(pieces: readonly GlobPiece[], outline: string, wide: boolean): Matcher {
  const matches = nameMatcher(pieces);
  if (hasType(outline)) return matches;
  const tableShaped = outline.includes('.') && !outline.includes('/');
  const variableCouldSpellType = outline.includes(HOLE) && !outline.startsWith('*');
  const reachesOtherTypes = wide || !(tableShaped || variableCouldSpellType);
  const readsLongSpelling = wide && !tableShaped;
  return (resource, spend) => {
    spend?.(TABLE_PREFIX.length);
    return resource.startsWith(TABLE_PREFIX)
      ? matches(resource.slice(TABLE_PREFIX.length), spend) || (readsLongSpelling && matches(resource, spend))
      : reachesOtherTypes && matches(resource, spend);
  };
}

/** Names of these types are unique without regard to case, so `Prod-db` must not slip past `identity:prod-*`. */
const CASELESS_TYPES = ['identity:', 'group:', 'policy:', 'role:'];

/** Folding turns a sigma into its final form at the end of a word, and a piece of a pattern may end in the middle of one. */
const fold = (text: string) => foldName(text).replaceAll('ς', 'σ');

/** Matches as written, and a resource of a caseless type also as names are compared. The type itself keeps its case. */
function nameMatcher(pieces: readonly GlobPiece[]): Matcher {
  const asWritten = globMatcher(pieces);
  const head = typeof pieces[0] === 'string' ? pieces[0] : '';
  const types = CASELESS_TYPES.filter((type) => head.startsWith(type) || type.startsWith(head));
  if (types.length === 0) return asWritten;
  let folded: Matcher | undefined;
  return (resource, spend) => {
    if (asWritten(resource, spend)) return true;
    if (!types.some((type) => resource.startsWith(type))) return false;
    spend?.(resource.length / 4);
    folded ??= globMatcher(pieces.map((piece) => (typeof piece === 'string' ? fold(piece) : piece)));
    return folded(fold(resource), spend);
  };
}
