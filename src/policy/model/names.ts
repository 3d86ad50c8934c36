const MAX_NAME_LENGTH = 64;
/** Without * ? { } and /, a name is literal in patterns, variables and paths. Without =, a CN reads as no other DN. */
const ALLOWED = /^[\p{L}\p{M}\p{N} ._\-@+:',#|$()&!^~]$/u;
/** Some of these count as letters or marks, yet show as nothing, so two names would look the same. */
const INVISIBLE = /\p{Default_Ignorable_Code_Point}/u;

/** Why an NFC text cannot name an identity, a group or a policy; undefined if it can. */
export function nameFault(name: string): string | undefined {
  const characters = [...name];
  if (characters.length < 1 || characters.length > MAX_NAME_LENGTH) {
    return `must be 1 to ${MAX_NAME_LENGTH} characters long`;
  }
  const refused = characters.find((character) => !ALLOWED.test(character) || INVISIBLE.test(character));
  if (refused !== undefined) {
    const code = refused.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0');
    const shown = /^[!-~]$/.test(refused) ? `"${refused}"` : `U+${code}`;
    return `must not contain ${shown}; letters, digits, inner spaces and . _ - @ + : ' , # | $ ( ) & ! ^ ~ are allowed`;
  }
  if (name !== name.trim()) return 'must not begin or end with a space';
  if (/^\p{M}/u.test(name)) return 'must not begin with a combining mark';
  if (/^\.+$/.test(name)) return 'must not be dots alone';
  return undefined;
}

/** The form in which names are unique. The round trip through upper case joins ß with ss, and ς with σ. */
export function foldName(name: string): string {
  if (/^[ -@[-~]*$/.test(name)) return name;
  return name.normalize('NFD').toLowerCase().toUpperCase().toLowerCase().normalize('NFC');
}
