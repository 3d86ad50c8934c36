import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { findProgram } from '../support/programs.js';

const PATIENCE_MS = 100_000;

const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** One bash, which keeps its variables, aliases and folder from one command to the next. Errors go with the output. */
export function openTerminal({ cwd, env }) {
  const shell = spawn(findProgram('bash'), ['--noprofile', '--norc'], {
    cwd,
    env,
    detached: true,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const closed = once(shell, 'close');
  let output = '';
  shell.stdout.setEncoding('utf8').on('data', (text) => (output += text));
  shell.stdin.on('error', () => {}).write('exec 2>&1; shopt -s expand_aliases; set -o pipefail\n');

  /** Gives the output once `isReady` accepts it, or as it stands when the shell ends or takes too long. */
  const waitFor = (isReady) =>
    new Promise((resolve) => {
      const finish = () => {
        clearTimeout(timer);
        shell.stdout.off('data', look);
        resolve(output);
      };
      const look = () => isReady(output) && finish();
      const timer = setTimeout(finish, PATIENCE_MS);
      shell.stdout.on('data', look);
      void closed.then(finish);
    });

  /** What Ctrl-C does: it signals the shell and all that the shell has started. */
  const interrupt = () => {
    try {
      process.kill(-shell.pid, 'SIGINT');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  };
  process.on('exit', interrupt);

  return {
    /** Runs commands to their end. `failures` has the exit code of each one that failed, in order. */
    async run(commands) {
      const end = randomUUID();
      output = '';
      shell.stdin.write(
        `failures_=; trap 'failures_+=" $?"' ERR; eval ${quoted(`${commands}\ntrue`)} </dev/null; echo "${end}$failures_"\n`,
      );
      const ending = new RegExp(`${end}(.*)\n`);
      const [printed, failures] = (await waitFor((text) => ending.test(text))).split(ending);
      if (failures === undefined) throw new Error(`These commands did not come back:\n${commands}\n${printed}`);
      return { output: printed, failures: failures.split(' ').filter(Boolean).map(Number) };
    },
    /** Starts commands that go on running, and gives their output once `isReady` accepts it. */
    start(commands, isReady) {
      shell.stdin.end(`eval ${quoted(commands)} </dev/null\n`);
      return waitFor(isReady);
    },
    async close() {
      process.off('exit', interrupt);
      shell.stdin.end();
      interrupt();
      await closed;
    },
  };
}
