import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { parseJson } from '../api/json.js';
import { CliError, EXIT } from './exit.js';
import { inFile, readTextFile, writeWhole } from './files.js';

const profileSchema = z
  .strictObject({
    /** The mTLS listener. Several nodes are separated by commas. */
    url: z.string(),
    publicUrl: z.string(),
    /** Paths, like `cert` and `key`. */
    ca: z.string(),
    cert: z.string(),
    key: z.string(),
  })
  .partial();

export type Profile = z.output<typeof profileSchema>;

export const PROFILE_KEYS = profileSchema.keyof().options;
export const DEFAULT_PROFILE = 'default';

export function profilesFolder(): string {
  const { CERTGATE_HOME, XDG_CONFIG_HOME } = process.env;
  return CERTGATE_HOME || join(XDG_CONFIG_HOME || join(homedir(), '.config'), 'certgate');
}

/** Holds profile.json, and whatever files a login or an enrolment saves for this profile. */
export function profileFolder(name: string): string {
  if (!/^\w[\w.-]{0,63}$/.test(name)) throw new CliError('a profile is named with A-Z a-z 0-9 . _ -', EXIT.usage);
  return join(profilesFolder(), name);
}

export function readProfile(name: string): Profile | undefined {
  const file = join(profileFolder(name), 'profile.json');
  if (!existsSync(file)) return undefined;
  const parsed = profileSchema.safeParse(inFile(file, () => parseJson(readTextFile(file))));
  if (!parsed.success) throw new CliError(`${file}: ${parsed.error.issues[0]?.message}`);
  return parsed.data;
}

/** Keeps what `changes` does not name, and forgets what it gives as undefined. */
export function saveProfile(name: string, changes: Profile): void {
  const profile = { ...readProfile(name), ...changes };
  writeWhole(join(profileFolder(name), 'profile.json'), `${JSON.stringify(profile, null, 2)}\n`, 0o600);
}
