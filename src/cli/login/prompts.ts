import { createInterface } from 'node:readline';
import { ApiError } from '../../sdk/client/index.js';
import { CliError, EXIT } from '../exit.js';
import { remark } from '../output.js';
import { readSecret } from '../secret.js';

export interface PasswordOptions {
  readonly passwordFile?: string | undefined;
  readonly newPasswordFile?: string | undefined;
  readonly code?: string | undefined;
}

export const PASSWORD_FILE = [
  '--password-file <FILE>',
  'read the password from a file, or from standard input for -; else CERTGATE_PASSWORD, else a prompt',
] as const;

export const NEW_PASSWORD_FILE = [
  '--new-password-file <FILE>',
  'read the new password from a file, or from standard input for -; else CERTGATE_NEW_PASSWORD, else a prompt',
] as const;

export const CODE = ['--code <CODE>', 'the code from your authenticator app, if you have one; else a prompt'] as const;

export function readPassword({ passwordFile: file }: PasswordOptions): Promise<string> {
  return readSecret({ what: 'password', file, flag: '--password-file', variable: 'CERTGATE_PASSWORD' });
}

export function readNewPassword({ newPasswordFile: file }: PasswordOptions): Promise<string> {
  const names = { flag: '--new-password-file', variable: 'CERTGATE_NEW_PASSWORD' };
  return readSecret({ what: 'new password', file, ...names, confirm: true });
}

export const atTerminal = (): boolean => process.stdin.isTTY === true;

export const refusedWith = (error: unknown, ...codes: string[]): error is ApiError =>
  error instanceof ApiError && codes.includes(error.code);

/** Reads one line. A code works only once, so it may be seen as it is typed. */
export async function askCode(question: string): Promise<string> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, prompt: question, historySize: 0 });
  try {
    terminal.on('SIGINT', () => terminal.close()).prompt();
    for await (const line of terminal) return line;
    throw new CliError('no code was given, so nothing has changed');
  } finally {
    terminal.close();
  }
}

/** Makes a call, and if the server wants a code of the second factor, asks for one until it is right. */
export async function withCode<T>(given: string | undefined, call: (code: string | undefined) => Promise<T>) {
  for (let code = given; ; code = await askCode('The code from your authenticator app: ')) {
    try {
      return await call(code);
    } catch (error) {
      if (!refusedWith(error, 'CODE_REQUIRED', 'WRONG_CODE', 'CODE_USED')) throw error;
      const missing = error.code === 'CODE_REQUIRED';
      if (!atTerminal()) {
        throw missing ? new CliError('give the code from your authenticator app with --code', EXIT.refused) : error;
      }
      if (!missing) remark(`Refused: ${error.message}.`);
    }
  }
}
