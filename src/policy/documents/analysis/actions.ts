import { API_ACTIONS, SELF_ACTIONS } from '../../model/actions.js';
import { actionMatcher, parseAction } from '../actions.js';
import type { Field } from '../fields.js';
import { canonicalAction, DATA_PREFIX } from '../names.js';
import { suggesting } from './inventory.js';
import { nearest } from './near-miss.js';

/** What an action is asked about. Other services bring their own actions, and ask about what they like. */
export const DOMAINS = ['volume', 'table', 'api', 'other'] as const;
export type Domain = (typeof DOMAINS)[number];

const VOLUME_ACTIONS = ['volume:Read', 'volume:Write', 'volume:Delete'];
const OPERATIONS = [...API_ACTIONS, ...Object.keys(SELF_ACTIONS)];
const TABLE_ACTIONS = ['Select', 'Insert', 'Update', 'Delete'].flatMap((verb) => [`data:${verb}`, verb.toUpperCase()]);
const KNOWN = [...OPERATIONS, ...VOLUME_ACTIONS, ...TABLE_ACTIONS];

const BY_DOMAIN: readonly (readonly [Domain, readonly string[]])[] = [
  ['volume', VOLUME_ACTIONS.map(canonicalAction)],
  ['table', TABLE_ACTIONS.map(canonicalAction)],
  ['api', OPERATIONS.map(canonicalAction)],
];

const prefixOf = (action: string) => action.slice(0, action.indexOf(':') + 1).toLowerCase();
const OWN_PREFIXES = new Set([...OPERATIONS, ...VOLUME_ACTIONS].map(prefixOf));

/** The actions that a pattern covers, if it is under a prefix of certgate's, where no others can be. */
export function ownActionsIn(pattern: string): string[] | undefined {
  if (!OWN_PREFIXES.has(prefixOf(pattern))) return undefined;
  const matches = actionMatcher([pattern]);
  return BY_DOMAIN.flatMap(([, actions]) => actions.filter((action) => matches(action)));
}

export function domainsOf(field: Field): Domain[] {
  const pattern = parseAction(field);
  const matches = actionMatcher([pattern]);
  const known = BY_DOMAIN.flatMap(([domain, actions]) => (actions.some((action) => matches(action)) ? [domain] : []));
  const isOpen = /^[^:]*[*?]/.test(pattern) || (pattern.startsWith(DATA_PREFIX) && !known.includes('table'));
  return known.length === 0 || isOpen ? [...known, 'other'] : known;
}

/** The volume action for a word such as `delete` or `s3:GetObject`. */
export function volumeActionFor(field: Field): string | undefined {
  const verb = parseAction(field).replace(/^.*:/, '');
  if (/^(?:read|get|list|select)/.test(verb)) return 'volume:Read';
  if (/^(?:write|put|insert|update)/.test(verb)) return 'volume:Write';
  return /^(?:delete|remove)/.test(verb) ? 'volume:Delete' : undefined;
}

/** Only an action under certgate's prefixes, or very like one of certgate's, is suspect. */
export function unknownAction(field: Field): string | undefined {
  if (domainsOf(field).some((domain) => domain !== 'other')) return undefined;
  const pattern = parseAction(field);
  const isOwn = OWN_PREFIXES.has(prefixOf(pattern));
  const name = pattern.slice(prefixOf(pattern).length);
  const underOtherPrefix = isOwn ? API_ACTIONS.find((known) => known.toLowerCase().endsWith(`:${name}`)) : undefined;
  const meant = nearest(pattern, KNOWN, pattern.length < 6 ? 1 : 2) ?? underOtherPrefix;
  return meant || isOwn ? `"${field.value}" matches no action of certgate${suggesting(meant)}` : undefined;
}
