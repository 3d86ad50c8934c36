import { hash, randomInt, timingSafeEqual } from 'node:crypto';
import type { Keyring } from '../../../core/db/keyring.js';
import { seal, unseal } from '../../../core/db/sealing.js';
import { type KeyPair, keys, sessions } from './records.js';

export const KEY_FORM = { table: keys.name, id: 'AKIA', token: 'OTOK' };
export const SESSION_FORM = { table: sessions.name, id: 'ASIA', token: 'STOK' };

const BASE_32 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
/** Nothing that a shell, a URL or a header would need escaped. */
const BASE_62 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

function randomText(alphabet: string, length: number): string {
  return Array.from({ length }, () => alphabet[randomInt(alphabet.length)]).join('');
}

/** A token is over 256 random bits, so a fast hash is enough, and the time of a look-up by it tells nothing. */
export function hashOf(token: string): string {
  return hash('sha256', token);
}

export function sameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}

/** The secrets to show once, and what is stored of them. The lengths of the id and the secret are AWS's. */
export function newKeyPair(keyring: Keyring, form: typeof KEY_FORM) {
  const id = form.id + randomText(BASE_32, 16);
  const [secret, token] = [randomText(BASE_62, 40), form.token + randomText(BASE_62, 44)];
  const stored = { id, sealedSecret: seal(keyring.data, `${form.table}/${id}`, secret), tokenHash: hashOf(token) };
  return { secret, token, stored };
}

export function secretOf(keyring: Keyring, { id, sealedSecret }: KeyPair): string {
  const { table } = id.startsWith(SESSION_FORM.id) ? SESSION_FORM : KEY_FORM;
  return unseal(keyring.data, `${table}/${id}`, sealedSecret).toString();
}
