import { randomUUID } from 'node:crypto';
import { SourceError } from '../person.js';
import type { Connection } from './connection.js';
import type { Entry } from './entry.js';
import type { Layout } from './layout.js';
import { policyControls, saysMustChange } from './password-policy.js';
import { describeResult, RESULT } from './results.js';

const MAX_LENGTH = 1024;

/** Servers differ in how they refuse a bind as someone who is unknown, locked out or without a password. */
const REFUSALS: readonly number[] = [
  RESULT.invalidCredentials,
  RESULT.inappropriateAuthentication,
  RESULT.insufficientAccessRights,
  RESULT.constraintViolation,
  RESULT.unwillingToPerform,
  RESULT.noSuchObject,
  RESULT.invalidDNSyntax,
];

export const passwordMustChange = () =>
  new SourceError('refused', 'the password has to be changed in the directory first');

const wrongCredentials = () => new SourceError('credentials', 'wrong user name or password');

/** An empty password makes a bind anonymous, which succeeds (RFC 4513 section 5.1.2), and C code reads up to a NUL. */
export function requireCredentials(username: string, password: string): void {
  if (!username || !password || password.includes('\0')) throw wrongCredentials();
  if (username.length > MAX_LENGTH || password.length > MAX_LENGTH) throw wrongCredentials();
}

/** Binds as the entry that a login name stands for, if there is one, and gives it back. */
export async function checkPassword(
  connection: Connection,
  user: Entry | undefined,
  password: string,
  layout: Layout,
): Promise<Entry> {
  // An unknown name costs a bind too, so that it takes about as long as a wrong password.
  const result = user
    ? await connection.bind(user.dn, password, policyControls())
    : await connection.bind(`cn=${randomUUID()},${layout.userBases[0]}`, randomUUID());
  if (user && saysMustChange(result)) throw passwordMustChange();
  if (user && result.status === RESULT.success) return user;
  if (result.status === RESULT.success || REFUSALS.includes(result.status)) throw wrongCredentials();
  throw new SourceError('unavailable', `the directory cannot check passwords: ${describeResult(result)}`);
}
