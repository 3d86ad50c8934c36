const SCRIPTS = [
  'Latin',
  'Greek',
  'Cyrillic',
  'Armenian',
  'Georgian',
  'Cherokee',
  'Coptic',
  'Arabic',
  'Hebrew',
  'Devanagari',
  'Thai',
];

const PATTERNS: [string, RegExp][] = [
  ...SCRIPTS.map((script): [string, RegExp] => [script, new RegExp(`\\p{Script=${script}}`, 'u')]),
  // These are written together as a matter of course.
  ['East Asian', /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Script=Bopomofo}\u30fc]/u],
];

/** The scripts of a name's letters. With more than one it may be made to look like another name. */
export function scriptsIn(name: string): string[] {
  const letters = name.match(/\p{L}/gu) ?? [];
  return [
    ...new Set(letters.map((letter) => PATTERNS.find(([, pattern]) => pattern.test(letter))?.[0] ?? 'another script')),
  ];
}
