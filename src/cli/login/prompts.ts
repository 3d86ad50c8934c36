import { readSecret } from '../secret.js';

export interface PasswordOptions {
  readonly passwordFile?: string | undefined;
  readonly newPasswordFile?: string | undefined;
}

export const PASSWORD_FILE = [
  '--password-file <FILE>',
  'read the password from a file, or from standard input for -; else CERTGATE_PASSWORD, else a prompt',
] as const;

export const NEW_PASSWORD_FILE = [
  '--new-password-file <FILE>',
  'read the new password from a file, or from standard input for -; else CERTGATE_NEW_PASSWORD, else a prompt',
] as const;

export function readPassword({ passwordFile: file }: PasswordOptions): Promise<string> {
  return readSecret({ what: 'password', file, flag: '--password-file', variable: 'CERTGATE_PASSWORD' });
}

export function readNewPassword({ newPasswordFile: file }: PasswordOptions): Promise<string> {
  const names = { flag: '--new-password-file', variable: 'CERTGATE_NEW_PASSWORD' };
  return readSecret({ what: 'new password', file, ...names, confirm: true });
}
