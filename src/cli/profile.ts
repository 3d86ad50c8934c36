import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { parseJson } from '../api/json.js';
import { CliError, EXIT } from './exit.js';
import { inFile, readTextFile, writeWhole } from './files.js';

/** `url` is the mTLS listener, with commas between several nodes. `ca`, `cert` and `key` are paths. */
export const PROFILE_KEYS = ['url', 'publicUrl', 'ca', 'cert', 'key'] as const;

export type Profile = { [Key in (typeof PROFILE_KEYS)[number]]?: string | undefined };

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

/** Checked without a schema, since every command reads a profile and zod is slow to load. */
function asProfile(file: string, saved: unknown): Profile {
  if (typeof saved !== 'object' || saved === null || Array.isArray(saved)) {
    throw new CliError(`${file} must hold keys and values`);
  }
  const values = new Map(Object.entries(saved));
  for (const [key, value] of values) {
    if (!PROFILE_KEYS.some((known) => known === key)) {
      throw new CliError(`${file}: unknown key "${key}". The keys are ${PROFILE_KEYS.join(', ')}`);
    }
    if (typeof value !== 'string') throw new CliError(`${file}: "${key}" must be text`);
  }
  return Object.fromEntries(PROFILE_KEYS.filter((key) => values.has(key)).map((key) => [key, values.get(key)]));
}

export function readProfile(name: string): Profile | undefined {
  const file = join(profileFolder(name), 'profile.json');
  if (!existsSync(file)) return undefined;
  return asProfile(
    file,
    inFile(file, () => parseJson(readTextFile(file))),
  );
}

/** Keeps what `changes` does not name, and forgets what it gives as undefined. */
export function saveProfile(name: string, changes: Profile): void {
  const profile = { ...readProfile(name), ...changes };
  writeWhole(join(profileFolder(name), 'profile.json'), `${JSON.stringify(profile, null, 2)}\n`, 0o600);
}
