const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/**
 * Shows control and bidirectional characters as escapes, so that nobody's text can drive a terminal. Inside a JSON
 * string, such an escape means the character itself.
 */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escaped);
}

/** The same for text of several lines, whose line breaks and tabs stay. */
export function printableLines(text: string): string {
  return text.replace(/\r\n|[\n\t]|[^\r\n\t]+|\r/g, (part) => (/^(\r\n|\n|\t)$/.test(part) ? part : printable(part)));
}

/** One word of a command line that the user can paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w./@+:,=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
