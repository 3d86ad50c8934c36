import { existsSync, rmSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { z } from 'zod';
import { decodeText } from '../../../ca/index.js';
import { parseJson } from '../../api/json.js';
import type { Destination } from '../enrolling.js';
import { CliError, EXIT } from '../exit.js';
import { leafOf, readUserFile, writeWhole } from '../files.js';
import type { PairFiles } from '../key-pair.js';
import { profileFolder, readProfile } from '../profile.js';
import type { Session } from '../session.js';

// A file beside the certificate marks it as a login's, and holds what ends that login even after a suspension.

const savedLogin = z.object({ serial: z.string(), refreshToken: z.string(), username: z.string(), source: z.string() });

export type SavedLogin = z.output<typeof savedLogin>;

const markOf = (cert: string) => `${cert}.login`;

/** Undefined unless the certificate in this file came from a login. */
export function readLogin(cert: string | undefined): SavedLogin | undefined {
  if (!cert || !existsSync(cert) || !existsSync(markOf(cert))) return undefined;
  const { data } = savedLogin.safeParse(readUserFile(markOf(cert), (bytes) => parseJson(decodeText(bytes))));
  return data?.serial === readUserFile(cert, leafOf).serial ? data : undefined;
}

export function writeLogin(cert: string, login: SavedLogin): void {
  writeWhole(markOf(cert), `${JSON.stringify(login)}\n`, 0o600);
}

export function removeLogin({ cert, key }: PairFiles): void {
  for (const file of [cert, key, markOf(cert)]) rmSync(file, { force: true });
  // Where a second login's key was swapped in.
  rmSync(join(dirname(key), `.${basename(key)}.d`), { recursive: true, force: true });
}

/** A login replaces an earlier login or an expired certificate, but never one like admin.pem. */
export function refuseLasting({ profileName }: Session, destination: Destination): void {
  const inProfile = dirname(destination.cert) === resolve(profileFolder(profileName));
  const advice = 'Log in with another --profile, or with --out DIR';
  if (existsSync(destination.key) && !existsSync(destination.cert)) {
    throw new CliError(`${destination.key} is in use, maybe by an enrolment that waits. ${advice}`, EXIT.usage);
  }
  for (const file of [destination.cert, inProfile ? readProfile(profileName)?.cert : undefined]) {
    if (!file || !existsSync(file) || readLogin(file) || readUserFile(file, leafOf).notAfter < Date.now()) continue;
    throw new CliError(`${file} is in use, and did not come from a login. ${advice}`, EXIT.usage);
  }
}
