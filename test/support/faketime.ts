import { execFileSync } from 'node:child_process';
import { findProgram } from './programs.js';

/** The `faketime` command would stand between us and the process, and keep signals from it. So only its library is used. */
function library() {
  const program = findProgram('faketime');
  if (!program) throw new Error('faketime is not installed');
  return execFileSync(program, ['-m', '-f', '+0', 'sh', '-c', 'printf %s "$LD_PRELOAD"'], { encoding: 'utf8' });
}

const preload = () => ({ LD_PRELOAD: library(), FAKETIME_DONT_FAKE_MONOTONIC: '1' });

/** The variables that shift a process's clock by something like `+5y` or `-2h`. */
export const shiftedClock = (shift) => ({ ...preload(), FAKETIME: shift });

/** The same for a shift that is written in a file, and may change while the process runs. */
export const clockFromFile = (file) => ({ ...preload(), FAKETIME_TIMESTAMP_FILE: file, FAKETIME_CACHE_DURATION: '1' });
