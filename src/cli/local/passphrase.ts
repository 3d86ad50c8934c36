import { passphrase as rule } from '../../api/operations.js';
import { CliError, EXIT } from '../exit.js';
import { readSecret, type SecretSource } from '../secret.js';

/** Reads a passphrase that is being chosen. */
export async function choosePassphrase(source: SecretSource): Promise<string> {
  const passphrase = await readSecret({ ...source, confirm: true });
  const fault = rule.safeParse(passphrase).error?.issues[0];
  if (fault) throw new CliError(`the passphrase ${fault.message}`, EXIT.usage);
  return passphrase;
}
