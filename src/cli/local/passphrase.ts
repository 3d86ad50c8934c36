import { passphrase as rule } from '../../api/operations.js';
import { CliError, EXIT } from '../exit.js';
import { remark } from '../output.js';
import { readSecret, type SecretSource } from '../secret.js';

const UNSEEN = /(?! )[\p{Cc}\p{Cf}\p{Z}]/u;

/** Reads a passphrase that is being chosen. */
export async function choosePassphrase(source: SecretSource): Promise<string> {
  const passphrase = await readSecret({ ...source, confirm: true });
  const fault = rule.safeParse(passphrase).error?.issues[0];
  if (fault) throw new CliError(`the passphrase ${fault.message}`, EXIT.usage);
  if (UNSEEN.test(passphrase)) {
    remark('The passphrase holds a no-break space or an invisible character, which counts and may be hard to type.');
  }
  return passphrase;
}
