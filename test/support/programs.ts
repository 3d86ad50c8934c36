import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

/** All that the basic tier may run: what `make test` asks for, and the POSIX utilities that every system has. */
export const BASIC_PROGRAMS = `node npm npx make openssl
  sh awk basename cat chmod cmp cp cut date dirname echo env false grep head id kill ln ls mkdir mkfifo mktemp mv
  printf rm sed sleep sort tail tee test touch tr true uname wc`.split(/\s+/);

// Debian keeps daemons outside an ordinary user's PATH, and its own build of a tool is the one that we test against.
const FOLDERS = ['/usr/bin', '/usr/sbin', ...(process.env.PATH ?? '').split(delimiter)];

/** Throws in the basic tier, whose tests must run on a machine that has nothing but Node, make and OpenSSL. */
export function requireInteropTier(why) {
  if (process.env.TEST_TIER === 'basic') throw new Error(`${why}, so this test belongs in a *.interop.test.ts file`);
}

export function findProgram(name) {
  if (!BASIC_PROGRAMS.includes(name)) requireInteropTier(`\`make test\` must not need ${name}`);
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
  requireInteropTier(`${why}, and \`make test\` skips nothing`);
  if (process.env.CI === 'true') throw new Error(`${why}, and CI=true allows no skipped test`);
  process.stderr.write(`SKIPPING TESTS: ${why}\n`);
}

/** For `describe.skipIf(lacks('nginx'))`. */
export function lacks(...names) {
  requireInteropTier('`make test` skips nothing and has no use for lacks()');
  const missing = names.filter((name) => !findProgram(name));
  if (missing.length > 0) skipLoudly(`${missing.join(', ')} not installed`);
  return missing.length > 0;
}
