// Access in words, the same in the audit log, the command line and the console.

const list = new Intl.ListFormat('en-GB');

/** Such as `the volume results`. */
export function placeInWords(scope: unknown, target: unknown): string {
  if (scope === 'system') return 'every volume';
  return `the ${scope === 'volume' ? 'volume' : 'volume group'} ${target}`;
}

/** Such as `read and write on the volume results`. */
export function accessInWords(access: { permissions?: unknown; scope?: unknown; target?: unknown }): string {
  return `${list.format([access.permissions].flat().map(String))} on ${placeInWords(access.scope, access.target)}`;
}

const UNITS = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;

/** In the largest unit that loses nothing, such as `90 minutes`. */
export function durationInWords(seconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => seconds % length === 0) ?? ['second', 1];
  return `${seconds / size} ${unit}${seconds === size ? '' : 's'}`;
}
