import { randomUUID } from 'node:crypto';
import { EqualityFilter } from 'ldapts';
import { foldName } from '../../../../policy/model/names.js';
import { SourceError } from '../person.js';
import { accountAttributes } from './accounts.js';
import type { Connection } from './connection.js';
import { type Entry, textsOf } from './entry.js';
import { allOf, type Layout } from './layout.js';
import { describeResult, RESULT } from './results.js';
import type { Search } from './search.js';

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

/** Active Directory's codes for a password that is right, but has expired or must be changed. */
const MUST_CHANGE = /\bdata (?:532|773)\b/;

const wrongCredentials = () => new SourceError('credentials', 'wrong user name or password');

/** An empty password makes a bind anonymous, which succeeds (RFC 4513 section 5.1.2), and C code reads up to a NUL. */
export function requireCredentials(username: string, password: string): void {
  if (!username || !password || password.includes('\0')) throw wrongCredentials();
  if (username.length > MAX_LENGTH || password.length > MAX_LENGTH) throw wrongCredentials();
}

/** Finds the one entry of that name, shows it to `onFound`, and binds as it. */
export async function proveUser(
  connection: Connection,
  search: Search,
  layout: Layout,
  username: string,
  password: string,
  onFound: (user: Entry) => void,
): Promise<Entry> {
  // The name travels as a value of its own, never inside a filter's text, so nothing in it is syntax.
  const value = username.normalize('NFC');
  const filter = allOf(layout.userFilter, new EqualityFilter({ attribute: layout.nameAttribute, value }));
  const matches = await search({ base: layout.userBaseDn, filter, attributes: accountAttributes(layout) });
  // Servers also match padded and look-alike spellings, each of which would get its own allowance of guesses.
  const [user, namesake] = matches.filter((entry) =>
    textsOf(entry, layout.nameAttribute).some((name) => foldName(name.normalize('NFC')) === foldName(value)),
  );

  const known = user !== undefined && namesake === undefined;
  if (known) onFound(user);
  // An unknown name costs a bind too, so that it takes about as long as a wrong password.
  const result = known
    ? await connection.bind(user.dn, password)
    : await connection.bind(`cn=${randomUUID()},${layout.userBaseDn}`, randomUUID());
  if (known && result.status === RESULT.success) return user;
  if (known && MUST_CHANGE.test(result.errorMessage)) {
    throw new SourceError('refused', 'the password has to be changed in the directory first');
  }
  if (result.status === RESULT.success || REFUSALS.includes(result.status)) throw wrongCredentials();
  throw new SourceError('unavailable', `the directory cannot check passwords: ${describeResult(result)}`);
}
