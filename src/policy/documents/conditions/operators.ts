import { ANY_TEXT, type GlobPiece, globMatcher, type Matcher } from '../glob.js';
import type { Spend } from '../statement.js';
import { contains, parseAddress, parseNetwork } from './addresses.js';
import { compareDecimals, type Decimal, parseDecimal, parseInstant } from './quantities.js';

/** Compares a request's value with one value of the policy. Undefined if the request's value is of the wrong kind. */
export type Test = (actual: string, spend?: Spend) => boolean | undefined;

export interface Comparison {
  /** What the values must be, for error messages. */
  readonly expects: string;
  readonly wildcards?: true;
  readonly variables?: true;
  /** The work of one test of this value, apart from matching wildcards. */
  steps(actual: string): number;
  /** Undefined if the policy's value is of the wrong kind. */
  prepare(wanted: readonly GlobPiece[]): Test | undefined;
}

export interface Operator extends Comparison {
  readonly negated?: true;
}

type Parser<Value> = (text: string) => Value | undefined;

const SCANNING: Comparison['steps'] = ({ length }) => 4 + length / 4;
const FOLDING: Comparison['steps'] = ({ length }) => 8 + 2 * length;
const PARSING: Comparison['steps'] = ({ length }) => 200 + 8 * length;

function comparison<Wanted, Actual>(
  expects: string,
  parseWanted: Parser<Wanted>,
  parseActual: Parser<Actual>,
  matches: (wanted: Wanted, actual: Actual) => boolean,
): Comparison {
  return {
    expects,
    steps: PARSING,
    prepare(pieces) {
      const wanted = parseWanted(pieces.join(''));
      if (wanted === undefined) return undefined;
      return (text) => {
        const actual = parseActual(text);
        return actual === undefined ? undefined : matches(wanted, actual);
      };
    },
  };
}

function equality<Value>(expects: string, parse: Parser<Value>): Comparison {
  return comparison(expects, parse, parse, (wanted, actual) => wanted === actual);
}

function ordered(family: string, expects: string, parse: Parser<Decimal>): [string, Operator][] {
  const by = (accepts: (order: number) => boolean) =>
    comparison(expects, parse, parse, (wanted, actual) => accepts(compareDecimals(actual, wanted)));
  return [
    ...withNegation(
      `${family}Equals`,
      `${family}NotEquals`,
      by((order) => order === 0),
    ),
    [`${family}LessThan`, by((order) => order < 0)],
    [`${family}LessThanEquals`, by((order) => order <= 0)],
    [`${family}GreaterThan`, by((order) => order > 0)],
    [`${family}GreaterThanEquals`, by((order) => order >= 0)],
  ];
}

function withNegation(name: string, negatedName: string, positive: Comparison): [string, Operator][] {
  return [
    [name, positive],
    [negatedName, { ...positive, negated: true }],
  ];
}

function parseBoolean(text: string): boolean | undefined {
  return /^(?:true|false)$/i.test(text) ? text.toLowerCase() === 'true' : undefined;
}

function decodeBase64(text: string): string | undefined {
  try {
    return atob(text);
  } catch {
    return undefined;
  }
}

const ARN_PARTS = 6;

/** Splits at the first five colons, so that a wildcard stays within its own part of the ARN. */
function arnParts(pieces: readonly GlobPiece[]): GlobPiece[][] | undefined {
  const parts: GlobPiece[][] = [[]];
  for (let piece of pieces) {
    while (typeof piece === 'string' && parts.length < ARN_PARTS && piece.includes(':')) {
      const colon = piece.indexOf(':');
      parts.at(-1)?.push(piece.slice(0, colon));
      parts.push([]);
      piece = piece.slice(colon + 1);
    }
    parts.at(-1)?.push(piece);
  }
  return parts.length === ARN_PARTS ? parts : undefined;
}

function prepareArn(wanted: readonly GlobPiece[]): Test | undefined {
  const anyArn = wanted.length === 1 && wanted[0] === ANY_TEXT;
  const matchers: Matcher[] | undefined = anyArn ? [] : arnParts(wanted)?.map(globMatcher);
  if (!matchers) return undefined;
  return (text, spend) => {
    const actual = arnParts([text])?.map((part) => part.join(''));
    return actual && matchers.every((matches, index) => matches(actual[index] ?? '', spend));
  };
}

const exact: Comparison = { ...equality('a string', (text) => text), steps: SCANNING, variables: true };
const anyCase: Comparison = { ...equality('a string', (text) => text.toLowerCase()), steps: FOLDING, variables: true };
const like: Comparison = {
  expects: 'a string',
  wildcards: true,
  variables: true,
  steps: () => 4,
  prepare: globMatcher,
};
const arn: Comparison = {
  expects: 'an ARN of six parts',
  wildcards: true,
  variables: true,
  steps: (text) => 150 + SCANNING(text),
  prepare: prepareArn,
};
const address = comparison('an IP address', parseNetwork, parseAddress, contains);
const bool = equality('true or false', parseBoolean);

/** The operators of the IAM User Guide's "IAM JSON policy elements: Condition operators". */
export const OPERATORS: ReadonlyMap<string, Operator> = new Map<string, Operator>([
  ...withNegation('StringEquals', 'StringNotEquals', exact),
  ...withNegation('StringEqualsIgnoreCase', 'StringNotEqualsIgnoreCase', anyCase),
  ...withNegation('StringLike', 'StringNotLike', like),
  ...ordered('Numeric', 'a number', parseDecimal),
  ...ordered('Date', 'an ISO 8601 date or epoch seconds', parseInstant),
  ['Bool', { ...bool, variables: true }],
  ['BinaryEquals', equality('base64', decodeBase64)],
  ...withNegation('IpAddress', 'NotIpAddress', address),
  // AWS gives ArnEquals wildcards too: the two behave alike.
  ...withNegation('ArnEquals', 'ArnNotEquals', arn),
  ...withNegation('ArnLike', 'ArnNotLike', arn),
  // Compared with whether the key is missing, rather than with its value.
  ['Null', bool],
]);
