import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

// Debian keeps daemons outside an ordinary user's PATH, and its own build of a tool is the one that we test against.
const FOLDERS = ['/usr/bin', '/usr/sbin', ...(process.env.PATH ?? '').split(delimiter)];

export function findProgram(name) {
  return FOLDERS.map((folder) => join(folder, name)).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** Announces a skipped test. Under CI=true a skip is a failure. */
export function skipLoudly(why) {
  if (process.env.CI === 'true') throw new Error(`${why}, and CI=true allows no skipped test`);
  process.stderr.write(`SKIPPING TESTS: ${why}\n`);
}

/** For `describe.skipIf(lacks('nginx'))`. */
export function lacks(...names) {
  const missing = names.filter((name) => !findProgram(name));
  if (missing.length > 0) skipLoudly(`${missing.join(', ')} not installed`);
  return missing.length > 0;
}
