import { IDENTITY_KINDS, LOCAL_SOURCE } from '../../model/records.js';
import type { StatementParts } from '../compile.js';
import type { Clause, WrittenValue } from '../conditions/condition.js';
import { attributeOf, KEY_NAMES, type Key, standardName } from '../keys.js';
import { AWS_ACCOUNT, userArn } from '../principal.js';
import { keysOf } from '../variables.js';
import { type Listing, nonePasses, type Remark, type ResourceType, type Setting, suggesting } from './inventory.js';
import { nearest, nearestAmong, skeleton, tidied } from './near-miss.js';

// Whether the values that a condition asks for can ever come up.

const FIXED_VALUES: Readonly<Record<string, readonly string[]>> = {
  'user.kind': IDENTITY_KINDS,
  'aws:principalaccount': [AWS_ACCOUNT],
  'aws:principaltype': ['User'],
  'aws:principalorgid': [],
  'aws:principalorgpaths': [],
};

const NAMES_OF: Readonly<Record<string, ResourceType>> = {
  'aws:username': 'identity:',
  'aws:principalarn': 'identity:',
  'user.groups': 'group:',
  'user.role': 'role:',
  'user.source': 'source:',
};

const SUPPLIED_KEYS = [...KEY_NAMES, 'aws:SourceIp', 'aws:SecureTransport'];

async function valuesOf({ inventory }: Setting, key: string): Promise<Listing | undefined> {
  const [fixed, type] = [FIXED_VALUES[key], NAMES_OF[key]];
  if (fixed) return { names: fixed, complete: true };
  const listing = type && (await inventory?.names(type));
  if (!listing) return undefined;
  if (key === 'user.source') return { ...listing, names: [LOCAL_SOURCE, ...listing.names] };
  return key === 'aws:principalarn' ? { ...listing, names: listing.names.map(userArn) } : listing;
}

/** A slip that shows in the text itself. */
function slipIn(text: string, { operator, key }: Clause): string | undefined {
  const [, role] = /:(?:assumed-)?role\/([^/]+)/.exec(text) ?? [];
  if (role && standardName(key) === 'aws:principalarn') {
    return `never matches: ${key.name} is that of a user, also for an assumed role${suggesting(userArn(role))}`;
  }
  const meant = tidied(text);
  if (text !== text.normalize('NFC')) {
    return `has an accent as a character of its own (NFD), and so differs from the usual spelling${suggesting(meant)}`;
  }
  if (meant !== text) return `has a stray space or an invisible character${suggesting(meant)}`;
  if (!/^(?:\w+:)?String(?:Not)?Equals/.test(operator) || !/^\*.|.\*$/.test(text)) return undefined;
  return `is compared letter for letter, "*" included; for a wildcard, use ${operator.replace(/Equals(?:IgnoreCase)?/, 'Like')}`;
}

async function impossibleValue(setting: Setting, clause: Clause, { text, matches }: WrittenValue) {
  if (!matches || !/String|Arn/.test(clause.operator)) return undefined;
  const { key } = clause;
  const known = await valuesOf(setting, standardName(key));
  const attribute = attributeOf(key);
  const inUse = attribute === undefined ? undefined : (await setting.inventory?.attributes())?.get(attribute);
  const candidates = known?.names ?? [...(inUse ?? [])];
  if (!(await nonePasses(setting, candidates, matches))) return undefined;

  const slip = slipIn(text, clause);
  const meant = await nearestAmong(setting, text, candidates);
  if (slip && (meant === undefined || meant === tidied(text))) return slip;
  if (known) {
    const few = known.complete && known.names.length <= 3 && standardName(key) in FIXED_VALUES;
    const choices = few && meant === undefined ? `; it is ${known.names.join(', or ') || 'always missing'}` : '';
    return `is no value of ${key.name}${known.complete ? '' : ' that you can see'}${suggesting(meant)}${choices}`;
  }
  // Nobody may have an attribute's value yet. Values that differ in a digit, such as rack-4 and rack-5, are both meant.
  const withoutDigits = (value: string) => skeleton(value).replace(/\d/g, '');
  const isSlip =
    meant !== undefined &&
    (skeleton(meant) === skeleton(text) || (text.length > 4 && withoutDigits(meant) !== withoutDigits(text)));
  return isSlip ? `is nobody's ${key.name}${suggesting(meant)}` : undefined;
}

async function misspeltKey(setting: Setting, key: Key): Promise<string | undefined> {
  if (key.origin === 'context') {
    const meant = nearest(key.name, SUPPLIED_KEYS, 1);
    const isSlip = meant !== undefined && meant.toLowerCase() !== key.name.toLowerCase();
    return isSlip
      ? `"${key.name}" has a value only if a request's context gives it one${suggesting(meant)}`
      : undefined;
  }
  const attribute = attributeOf(key);
  const inUse = attribute === undefined ? undefined : await setting.inventory?.attributes();
  if (attribute === undefined || !inUse || inUse.has(attribute)) return undefined;
  const meant = await nearestAmong(setting, attribute, [...inUse.keys()]);
  return (
    meant && `nobody has the attribute of "${key.name}"${suggesting(key.name.slice(0, -attribute.length) + meant)}`
  );
}

function hasPassed({ operator, key, values }: Clause, now: number): boolean {
  const isDeadline = key.origin === 'clock' && /^DateLessThan/.test(operator);
  return isDeadline && !values.some(({ matches }) => matches?.(new Date(now).toISOString()));
}

export async function* impossibleConditionsIn(setting: Setting, parts: StatementParts): AsyncGenerator<Remark> {
  const readers = [
    ...parts.clauses,
    ...parts.resources.map(({ path, template }) => ({ path, keys: keysOf(template) })),
  ];
  for (const { path, keys } of readers) {
    for (const key of keys) {
      const message = await misspeltKey(setting, key);
      if (message) yield { path, message };
    }
  }
  for (const clause of parts.clauses) {
    if (hasPassed(clause, setting.now))
      yield { path: clause.path, message: 'this time has passed, so the statement no longer applies' };
    for (const value of clause.values) {
      const problem = await impossibleValue(setting, clause, value);
      if (problem) yield { path: value.path, message: `"${value.text}" ${problem}` };
    }
  }
}
