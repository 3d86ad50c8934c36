import type { Spend } from './statement.js';

export const ANY_TEXT = Symbol('*');
export const ANY_CHARACTER = Symbol('?');

/** Strings are literal, so text from a variable can hold `*` without becoming a wildcard. */
export type GlobPiece = string | typeof ANY_TEXT | typeof ANY_CHARACTER;
export type Matcher = (text: string, spend?: Spend) => boolean;

/** What lies between two stars. */
type Run = (string | typeof ANY_CHARACTER)[];

const NO_MATCH = -1;

export function parseGlob(pattern: string): GlobPiece[] {
  return pattern
    .split(/([*?])/)
    .filter((part) => part !== '')
    .map((part) => (part === '*' ? ANY_TEXT : part === '?' ? ANY_CHARACTER : part));
}

/**
 * The first and last runs are anchored, and each run between them takes its leftmost place. No choice is ever
 * revisited, so the cost is at most the pattern's length times the text's.
 */
export function globMatcher(pieces: readonly GlobPiece[]): Matcher {
  const [first = [], ...middle] = runsOf(pieces);
  const last = middle.pop()?.reverse();
  const steps = stepsFor(pieces);
  return (text, spend) => {
    spend?.(steps);
    let position = matchForwards(first, text, 0);
    if (last === undefined) return position === text.length;
    for (const run of middle) {
      if (position === NO_MATCH) return false;
      position = findRun(run, text, position, spend);
    }
    return position !== NO_MATCH && matchBackwards(last, text) >= position;
  };
}

/** For trying the pieces at one place in a text. */
function stepsFor(pieces: readonly GlobPiece[]): number {
  return pieces.reduce((steps, piece) => steps + (typeof piece === 'string' ? 2 + piece.length / 4 : 1), 4);
}

function runsOf(pieces: readonly GlobPiece[]): Run[] {
  let run: Run = [];
  const runs = [run];
  for (const piece of pieces) {
    if (piece === ANY_TEXT) {
      run = [];
      runs.push(run);
    } else if (piece !== '') {
      run.push(piece);
    }
  }
  return runs;
}

function widthAt(text: string, position: number): number {
  return (text.codePointAt(position) ?? 0) > 0xffff ? 2 : 1;
}

/** Where `run` ends if it starts at `start`. */
function matchForwards(run: Run, text: string, start: number): number {
  let position = start;
  for (const piece of run) {
    if (piece === ANY_CHARACTER) position += widthAt(text, position);
    else if (text.startsWith(piece, position)) position += piece.length;
    else return NO_MATCH;
  }
  return position > text.length ? NO_MATCH : position;
}

/** Where a reversed run starts if it ends with the text; negative if it does not fit. */
function matchBackwards(reversed: Run, text: string): number {
  let position = text.length;
  for (const piece of reversed) {
    if (piece === ANY_CHARACTER) position -= widthAt(text, position - 2);
    else if (text.endsWith(piece, position)) position -= piece.length;
    else return NO_MATCH;
  }
  return position;
}

/** Where the leftmost occurrence of `run` ends. */
function findRun(run: Run, text: string, from: number, spend: Spend | undefined): number {
  const [head] = run;
  const steps = spend ? stepsFor(run) : 0;
  for (let start = from; start <= text.length; start += widthAt(text, start)) {
    if (typeof head === 'string') {
      const found = text.indexOf(head, start);
      spend?.(((found === NO_MATCH ? text.length : found) - start) * (1 + head.length / 16));
      if (found === NO_MATCH) break;
      start = found;
    }
    spend?.(steps);
    const end = matchForwards(run, text, start);
    if (end !== NO_MATCH) return end;
  }
  return NO_MATCH;
}
