import { type Command, Option } from 'commander';
import { SETTINGS } from '../core/config/config.js';
import { flagOf } from '../core/config/names.js';
import { repeated } from './values.js';

/** Gives a command the server's settings as flags, for `loadConfig`. Its help names only those in `shown`, if given. */
export function withSettingFlags(command: Command, shown?: readonly (keyof typeof SETTINGS)[]): Command {
  command.option('--config <FILE>', 'a YAML or JSON file of settings');
  for (const [key, { form, placeholder, help, schema }] of Object.entries(SETTINGS)) {
    const fallback = schema.parse(undefined);
    const flags = form === 'switch' ? flagOf(key) : `${flagOf(key)} <${placeholder}>`;
    const option = new Option(flags, fallback ? `${help} (default: ${fallback})` : help);
    if (form === 'list') option.argParser(repeated);
    command.addOption(option.hideHelp(shown !== undefined && !shown.some((name) => name === key)));
  }
  return command;
}

/** What a command needs in order to reach the database itself. */
export const STORAGE_FLAGS = ['dataDir', 'databaseUrl', 'databaseUrlFile', 'masterKeyFile'] as const;

/** What a command needs in order to sign with a CA whose key is in an HSM. */
export const HSM_FLAGS = ['pkcs11Module', 'pkcs11Token', 'pkcs11PinFile'] as const;
