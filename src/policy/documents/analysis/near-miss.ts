import { foldName } from '../../model/names.js';
import { type Setting, search } from './inventory.js';

/** Whether at most `edits` insertions, deletions, replacements and swaps make one text of the other. */
export function isNear(a: string, b: string, edits: number): boolean {
  if (Math.abs(a.length - b.length) > edits) return false;
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  if (same === a.length || same === b.length) return true;
  if (edits === 0) return false;
  const without = (inA: number, inB: number) => isNear(a.slice(same + inA), b.slice(same + inB), edits - 1);
  const swapped = a[same] === b[same + 1] && a[same + 1] === b[same];
  return without(1, 1) || without(1, 0) || without(0, 1) || (swapped && without(2, 2));
}

/** The text as it was probably meant: composed, and with no space that cannot be seen. */
export function tidied(text: string): string {
  return text
    .replace(/[\u00AD\u200B\u2060\uFEFF\p{Bidi_Control}]/gu, '')
    .replace(/\s+/g, ' ')
    .trim()
    .normalize('NFC');
}

/** Equal for texts that differ only in case, spacing or normal form. */
export function skeleton(text: string): string {
  return /^[!-~]*$/.test(text) ? text.toLowerCase() : foldName(tidied(text).normalize('NFKC')).replaceAll(' ', '');
}

/** Among short words, most are an edit or two apart. */
const editsAllowed = ({ length }: string) => (length < 3 ? 0 : length < 8 ? 1 : 2);

/** The candidate that `text` is most likely a slip for, among a few. */
export function nearest(text: string, candidates: readonly string[], most = editsAllowed(text)): string | undefined {
  const wanted = skeleton(text);
  for (let edits = 0; edits <= most; edits++) {
    const found = candidates.find((candidate) => isNear(wanted, skeleton(candidate), edits));
    if (found !== undefined) return found;
  }
  return undefined;
}

/** The same among any number. `part` picks what to compare of each candidate, and is what is given back. */
export async function nearestAmong(
  setting: Setting,
  text: string,
  candidates: readonly string[],
  part: (candidate: string) => string = (whole) => whole,
): Promise<string | undefined> {
  const wanted = skeleton(text);
  for (let edits = 0; edits <= editsAllowed(text); edits++) {
    const found = await search(setting, candidates, (one) => isNear(wanted, skeleton(part(one)), edits), undefined);
    if (found !== undefined) return part(found);
  }
  return undefined;
}
