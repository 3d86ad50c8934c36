import { API_ACTIONS, SELF_ACTIONS } from '../model/actions.js';
import { actionMatcher, parseAction } from './actions.js';
import type { DocumentStatement } from './compile.js';
import type { Field } from './fields.js';
import { canonicalAction } from './names.js';
import type { ResourcePattern } from './resources.js';

/** A fault in a document, or something that is valid and is probably not what its author meant. */
export interface Remark {
  readonly path: string;
  readonly message: string;
}

const VOLUME_ACTIONS = ['volume:Read', 'volume:Write', 'volume:Delete'];
const CLOSED_LIST = [...API_ACTIONS, ...Object.keys(SELF_ACTIONS), ...VOLUME_ACTIONS];
const TABLE_ACTIONS = ['Select', 'Insert', 'Update', 'Delete'].flatMap((verb) => [`data:${verb}`, verb.toUpperCase()]);
const KNOWN = [...CLOSED_LIST, ...TABLE_ACTIONS];
const CANONICAL = KNOWN.map(canonicalAction);

const prefixOf = (action: string) => action.slice(0, action.indexOf(':') + 1).toLowerCase();
const OWN_PREFIXES = new Set(CLOSED_LIST.map(prefixOf));

const MAX_WARNINGS = 100;

/** Whether at most `edits` insertions, deletions and replacements make one text of the other. */
function isNear(a: string, b: string, edits: number): boolean {
  if (Math.abs(a.length - b.length) > edits) return false;
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  if (same === a.length || same === b.length) return true;
  const without = (inA: number, inB: number) => isNear(a.slice(same + inA), b.slice(same + inB), edits - 1);
  return edits > 0 && (without(1, 1) || without(1, 0) || without(0, 1));
}

/** Other services bring their own actions, so only one under our prefixes, or very like one of ours, is suspect. */
function actionWarning(field: Field): string | undefined {
  const pattern = parseAction(field);
  const matches = actionMatcher([pattern]);
  if (CANONICAL.some((action) => matches(action))) return undefined;
  const nearest = (edits: number) => KNOWN.find((known) => isNear(pattern, known.toLowerCase(), edits));
  const meant = nearest(1) ?? nearest(2);
  if (!meant && !OWN_PREFIXES.has(prefixOf(pattern))) return undefined;
  return `"${field.value}" matches no action of certgate${meant ? `; did you mean "${meant}"?` : ''}`;
}

function couldBeVolume({ outline }: ResourcePattern): boolean {
  const open = outline.search(/[*?\0]/);
  if (open < 0) return /^volume:[^/]+\/[^/]+$/.test(outline);
  return 'volume:'.startsWith(outline.slice(0, Math.min(open, 'volume:'.length)));
}

function* warningsIn({ parts }: DocumentStatement): Generator<Remark> {
  for (const field of parts.actions) {
    const message = actionWarning(field);
    if (message) yield { path: field.path, message };
  }
  if (parts.notAction || !parts.actions.every((field) => parseAction(field).startsWith('volume:'))) return;
  for (const { path, value } of parts.resources.filter((pattern) => !couldBeVolume(pattern))) {
    yield { path, message: `"${value}" matches no volume; write volume:GROUP/VOLUME` };
  }
}

/** Patterns that can never match. In a Deny, a NotAction or a NotResource, such a slip gives access in silence. */
export function warningsOf(statements: readonly DocumentStatement[]): Remark[] {
  const warnings: Remark[] = [];
  for (const statement of statements) {
    for (const warning of warningsIn(statement)) if (warnings.push(warning) === MAX_WARNINGS) return warnings;
  }
  return warnings;
}
