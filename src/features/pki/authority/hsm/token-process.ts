import { type ChildProcess, fork } from 'node:child_process';
import { PACKAGE_ROOT } from '../../../../core/config/version.js';
import { type Answer, type Request, TokenError } from './messages.js';

const MAIN = new URL('dist/src/features/pki/authority/hsm/main.js', PACKAGE_ROOT);
const START_MS = 30_000;

interface Waiting {
  resolve(value: Buffer): void;
  reject(error: TokenError): void;
}

/** The node's end of one token process. It ends for good when the token fails, or is silent for `timeoutMs`. */
export class TokenProcess {
  readonly #child: ChildProcess;
  readonly #waiting: Waiting[] = [];
  #started = false;
  #deadline: NodeJS.Timeout | undefined;
  /** Why it ended, if it has. */
  ended: TokenError | undefined;

  constructor(private readonly timeoutMs: number) {
    // A module takes its own settings from the environment, and has no use for ours.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('CERTGATE_')));
    this.#child = fork(MAIN, {
      env,
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    })
      .on('message', (answer: Answer) => this.#hear(answer))
      .on('error', ({ message }) => this.end(new TokenError('token', `the process for its module failed: ${message}`)))
      .on('exit', (code, signal) =>
        this.end(new TokenError('token', `the process for its module ended with ${signal ?? code}`)),
      );
    this.#child.unref();
    this.#child.channel?.unref();
  }

  ask(request: Request): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      if (this.ended) return reject(this.ended);
      if (this.#waiting.push({ resolve, reject }) === 1) this.#awaitNext();
      this.#child.send(request);
    });
  }

  end(cause: TokenError): void {
    this.ended ??= cause;
    clearTimeout(this.#deadline);
    this.#child.kill('SIGKILL');
    for (const { reject } of this.#waiting.splice(0)) reject(this.ended);
  }

  #hear(answer: Answer): void {
    if (answer === 'started') this.#started = true;
    else if ('value' in answer) this.#waiting.shift()?.resolve(answer.value);
    else {
      const error = new TokenError(answer.failure.of, answer.failure.detail);
      if (error.of === 'pin' || error.of === 'token') this.end(error);
      else this.#waiting.shift()?.reject(error);
    }
    this.#awaitNext();
  }

  /** The time runs for one answer at a time, so a long queue at a working token is not taken for a hang. */
  #awaitNext(): void {
    clearTimeout(this.#deadline);
    if (this.#waiting.length === 0) return;
    const ms = this.#started ? this.timeoutMs : START_MS;
    this.#deadline = setTimeout(() => this.end(new TokenError('token', `it gave no answer within ${ms} ms`)), ms);
  }
}
