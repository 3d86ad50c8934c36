import { Secret, TOTP } from 'otpauth';
import { unseal } from '../../../core/db/sealing.js';
import type { Db } from '../../../core/db/tables.js';
import { type Refusal, tooMany, unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { SecondFactorRecord } from './tables.js';

// RFC 6238 with its defaults, which are all that some authenticator apps support: SHA-1, six digits, 30 seconds.

/** RFC 4226 section 4 recommends 160 bits. */
const SECRET_BYTES = 20;
/** The codes just before and after the present one count too, for a slow typist or a phone whose clock is off. */
const WINDOW = 1;
const FREE_GUESSES = 5;
const FIRST_PAUSE_MS = 30_000;
const LONGEST_PAUSE_MS = 3_600_000;

export const newSecret = (): string => new Secret({ size: SECRET_BYTES }).base32;

/** In this URI a colon parts the issuer from the account. */
export const uriOf = (secret: string, account: string): string =>
  new TOTP({ issuer: 'certgate', label: account.replaceAll(':', ' '), secret }).toString();

export const placeOf = ({ id, version }: Pick<SecondFactorRecord, 'id' | 'version'>) =>
  `second_factors/${id}/${version}`;

/** The time step that a code belongs to, if it is right for about now. */
export function stepOf(secret: string, code: string, now: number): number | undefined {
  const totp = new TOTP({ secret });
  const delta = totp.validate({ token: code, timestamp: now, window: WINDOW });
  return delta === null ? undefined : totp.counter({ timestamp: now }) + delta;
}

const wrongCode = () =>
  unauthenticated('WRONG_CODE', "the code is wrong; give the one that your app shows now, and check the phone's clock");

function slowDown(waitMs: number): Refusal {
  const retryAfterSeconds = Math.ceil(waitMs / 1000);
  const detail =
    `too many wrong codes; try again in ${retryAfterSeconds} s. ` +
    'If they were not yours, someone knows your password: ask a manager to reset it';
  return tooMany('CODE_THROTTLED', detail, { retryAfterSeconds });
}

const pauseAfter = (failures: number) =>
  failures < FREE_GUESSES ? 0 : Math.min(FIRST_PAUSE_MS * 2 ** (failures - FREE_GUESSES), LONGEST_PAUSE_MS);

export interface CodeAttempt {
  readonly factor: SecondFactorRecord & { readonly sealed: string };
  readonly code: string;
  /** The credential id of the password that came with it. Failures stop counting once that has been replaced. */
  readonly passwordId: string;
}

/** Gives the refusal instead of throwing it, so that the transaction which counts a failure commits. */
async function judge(tx: Db, secret: string, { factor, code, passwordId }: CodeAttempt, now: number) {
  const row = await tx
    .selectFrom('secondFactors')
    .select(['lastStep', 'failures', 'failedWith', 'pausedUntil'])
    .where('id', '=', factor.id)
    .where('version', '=', factor.version)
    .forNoKeyUpdate()
    .executeTakeFirst();
  if (!row) return wrongCode();
  const update = tx.updateTable('secondFactors').where('id', '=', factor.id);
  const past = row.failedWith === passwordId ? row : { failures: 0, pausedUntil: null };
  const waitMs = Number(past.pausedUntil) - now;
  if (waitMs > 0) return slowDown(waitMs);

  const step = stepOf(secret, code, now);
  if (step === undefined) {
    const failures = past.failures + 1;
    const pauseMs = pauseAfter(failures);
    const pausedUntil = pauseMs > 0 ? new Date(now + pauseMs) : null;
    await update.set({ failures, failedWith: passwordId, pausedUntil }).execute();
    return wrongCode();
  }
  // RFC 6238 section 5.2.
  if (step <= row.lastStep) return unauthenticated('CODE_USED', 'that code has been used; wait for the next one');
  await update.set({ lastStep: step, failures: 0, pausedUntil: null }).execute();
  return undefined;
}

/**
 * Accepts a code once. The factor's row is locked meanwhile, so all nodes share one count of failures and one last
 * step. Call it only for someone who has given the password, or anyone could make the owner pause.
 */
export async function spendCode({ db, keyring, clock }: Core, attempt: CodeAttempt): Promise<void> {
  const secret = unseal(keyring.data, placeOf(attempt.factor), attempt.factor.sealed).toString();
  const refusal = await db.transaction().execute((tx) => judge(tx, secret, attempt, clock()));
  if (refusal) throw refusal;
}
