import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { generateKey, KEY_TYPES, type KeyType, readPrivateKey, spkiOf } from '../../ca/index.js';
import type { Enrollment } from '../api/enrollment.js';
import { foldName } from '../policy/model/names.js';
import { ApiError, type Client, ConnectionError } from '../sdk/client/index.js';
import { forgetSuccessor } from './barred-key.js';
import { CliError, EXIT } from './exit.js';
import { leafOf, readUserFile, writeWhole } from './files.js';
import { keyPem, type PairFiles, savePair } from './key-pair.js';
import { remark, say, shellWord } from './output.js';
import { profileFolder, readProfile, saveProfile } from './profile.js';
import type { Session } from './session.js';
import { type PublicListener, type TrustOptions, withTrustOptions } from './trust.js';
import { duration } from './values.js';

/** Where a new credential goes. */
export interface Destination extends PairFiles {
  readonly ca: string;
}

export interface EnrollingOptions extends TrustOptions {
  readonly out?: string | undefined;
  readonly keyType?: KeyType | undefined;
  readonly wait?: boolean | undefined;
  /** Seconds. */
  readonly timeout?: number | undefined;
}

export const keyTypeOption = (): Option =>
  new Option('--key-type <TYPE>', 'the kind of key to make').choices(KEY_TYPES);

/** Adds --ca-fingerprint, --out and --key-type. */
export function withCredentialOptions(command: Command): Command {
  return withTrustOptions(command)
    .option('--out <DIR>', "where to keep key.pem, cert.pem and ca.pem (default: the profile's folder)")
    .addOption(keyTypeOption());
}

/** Adds those, and --wait and --timeout. */
export function withEnrollingOptions(command: Command): Command {
  const timeout = new Option('--timeout <DURATION>', 'stop waiting after this long, such as 10m');
  return withCredentialOptions(command)
    .option('--wait', 'wait for the approval')
    .addOption(timeout.argParser(duration).implies({ wait: true }));
}

/** --out, else --cert and --key, else the profile's folder. Never the files that a profile only points at. */
export function destinationOf(session: Session, { out }: EnrollingOptions): Destination {
  const [cert, key] = out ? [] : [session.given('cert'), session.given('key')];
  const folder = resolve(out ?? (cert ? dirname(cert) : profileFolder(session.profileName)));
  return {
    cert: resolve(cert ?? join(folder, 'cert.pem')),
    key: resolve(key ?? join(folder, 'key.pem')),
    ca: join(folder, 'ca.pem'),
  };
}

/** Refuses to put `name`'s certificate in the place of someone else's. */
export function refuseHeld(file: string | undefined, name: string): void {
  const [holder] = file && existsSync(file) ? readUserFile(file, leafOf).commonNames : [];
  if (holder === undefined || foldName(holder) === foldName(name.normalize('NFC'))) return;
  const advice = `Give "${name}" a place of its own with --out DIR, or use another --profile`;
  throw new CliError(`${file} is in use, as the certificate of "${holder}". ${advice}`, EXIT.usage);
}

/** The same for a destination, and for the profile that would then point at it. Call it before asking the server. */
export function refuseOccupied(session: Session, destination: Destination, name: string): void {
  refuseHeld(destination.cert, name);
  const inProfile = dirname(destination.cert) === resolve(profileFolder(session.profileName));
  if (inProfile) refuseHeld(readProfile(session.profileName)?.cert, name);
}

/** The key that an earlier try left, or a new one. It is on disk before the server hears of it. */
export function provideKey(destination: Destination, { keyType }: EnrollingOptions): KeyObject {
  if (!existsSync(destination.key)) writeWhole(destination.key, keyPem(generateKey(keyType)), 0o600);
  return readUserFile(destination.key, readPrivateKey);
}

export interface Credential {
  /** Missing if the user keeps the key elsewhere. */
  readonly key?: KeyObject | undefined;
  readonly certificate: string;
  readonly chain?: string | undefined;
  /** The trust bundle. */
  readonly ca: string;
}

/** Writes the files, and points the profile at them unless they lie outside its folder and it already has others. */
export function saveCredential(session: Session, destination: Destination, credential: Credential): boolean {
  const { key, certificate, chain = '', ca } = credential;
  if (key && !leafOf(certificate).spki.equals(spkiOf(key))) {
    throw new CliError('the server sent a certificate for another key, so nothing was saved');
  }
  writeWhole(destination.ca, ca, 0o644);
  const keyIsSaved = key && existsSync(destination.key) && readUserFile(destination.key, readPrivateKey).equals(key);
  if (key && (!keyIsSaved || destination.cert === destination.key)) savePair(destination, key, certificate + chain);
  else writeWhole(destination.cert, certificate + chain, 0o644);

  const { profileName } = session;
  const inUse = readProfile(profileName)?.cert ?? destination.cert;
  if (inUse !== destination.cert && dirname(destination.cert) !== resolve(profileFolder(profileName))) return false;
  const [url, publicUrl] = [session.setting('url'), session.setting('publicUrl')];
  try {
    saveProfile(profileName, { ...destination, key: key && destination.key, url, publicUrl });
    return true;
  } catch (error) {
    // A service's account may have no home, and the files are what it came for.
    if (!(error instanceof CliError)) throw error;
    remark(`The profile was not saved: ${error.message}`);
    return false;
  }
}

const isPassing = (error: unknown) =>
  error instanceof ConnectionError || (error instanceof ApiError && (error.status === 429 || error.status >= 500));

/** Asks until the enrolment no longer waits, or the time is up. A server that is down for a while is waited out. */
export async function awaitApproval(client: Client, first: Enrollment, timeoutSeconds = Infinity): Promise<Enrollment> {
  const deadline = Date.now() + timeoutSeconds * 1000;
  let enrollment = first;
  for (let pause = 250; enrollment.state === 'PENDING_APPROVAL'; pause = Math.min(pause * 1.3, 10_000)) {
    if (Date.now() >= deadline) {
      throw new CliError(`"${first.identity}" has not been approved yet. Run the same command again to go on waiting`);
    }
    await sleep(Math.min(pause, deadline - Date.now()));
    try {
      enrollment = await client.getEnrollment({ id: first.id });
    } catch (error) {
      if (error instanceof ApiError && error.status === 404) {
        throw new CliError(
          `"${first.identity}" was rejected, or nobody answered it in time. Speak to a manager, and run the same command again`,
          EXIT.refused,
        );
      }
      if (!isPassing(error)) throw error;
    }
  }
  return enrollment;
}

export function certificateEnded(name: string, how: string): CliError {
  const advice = 'Ask for another by running this command with --reenroll';
  return new CliError(`the certificate of "${name}" ${how}. ${advice}`, EXIT.refused);
}

export interface Enrolling {
  readonly server: PublicListener;
  readonly destination: Destination;
  readonly key: KeyObject | undefined;
  readonly options: EnrollingOptions;
}

/** Takes it from the server's first answer: shows the fingerprint, waits if asked to, saves, and prints the result. */
export async function finishEnrollment(session: Session, first: Enrollment, enrolling: Enrolling): Promise<void> {
  const { server, destination, key, options } = enrolling;
  const name = first.identity;
  if (first.state === 'PENDING_APPROVAL') {
    remark(
      `"${name}" waits for approval. An identity manager approves this very key with:`,
      `  certgate identity approve ${shellWord(name)} --fingerprint ${first.fingerprint}`,
    );
  }
  const enrollment = options.wait ? await awaitApproval(server.client, first, options.timeout) : first;
  const { certificate, chain, state } = enrollment;
  if (state === 'PENDING_APPROVAL') {
    session.show(enrollment, () => say(`${name} is ${state}, with the fingerprint ${enrollment.fingerprint}`));
    return remark('Next: run the same command again to collect the certificate, or add --wait.');
  }
  if (!certificate) throw new CliError(`"${name}" is ${state}, so it gets no certificate. Ask a manager`, EXIT.refused);
  const notAfter = new Date(leafOf(certificate).notAfter).toISOString();
  if (enrollment.certificateStatus === 'revoked') throw certificateEnded(name, 'is revoked');
  if (Date.parse(notAfter) < Date.now() || enrollment.certificateStatus === 'expired') {
    throw certificateEnded(name, `ended at ${notAfter}`);
  }
  const inProfile = saveCredential(session, destination, { key, certificate, chain, ca: server.ca });
  forgetSuccessor(destination);
  const files = { ...destination, key: key && destination.key };
  session.show({ ...enrollment, files }, () => say(`${name} is ${state}. ${files.cert} is valid until ${notAfter}.`));
  if (!inProfile || !key) return;
  const url = session.setting('url') ? '' : ' --url https://HOST:8443';
  session.hint(`whoami${url}`, `agent${url}`);
}
