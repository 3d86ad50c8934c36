import { createInterface } from 'node:readline/promises';
import type { RemedyOutcome } from '../../api/credentials.js';
import { name as identityName, timeInput } from '../../api/fields.js';
import { loadConfig } from '../../core/config/load.js';
import { dataFiles } from '../../core/data-dir/files.js';
import { parseWith } from '../../core/plugin/input.js';
import { adminPasswordFile } from '../../features/authn/logins/first-password.js';
import { sourceRecords } from '../../features/authn/sources/tables.js';
import { foldName } from '../../policy/model/names.js';
import { CAPABILITIES } from '../../server/capabilities.js';
import { openNode } from '../../server/node.js';
import { recoverAdmin } from '../../server/setup/recover.js';
import { CliError } from '../exit.js';
import { printTable, say } from '../output.js';
import { CREDENTIAL_COLUMNS, counted, printEnded } from '../remedies.js';
import type { Session } from '../session.js';

/** A forgotten password looks the same as a stolen one, and only the operator knows which it was. */
async function confirmEndingOthers(name: string, { ended }: RemedyOutcome): Promise<void> {
  const ofOthers = ended.filter(({ identity }) => foldName(identity) !== foldName(name));
  if (ofOthers.length === 0) return;
  say(`The password of "${name}" led to these credentials of other identities:`);
  printTable(ofOthers, CREDENTIAL_COLUMNS);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question('End them too? [y/N] ').finally(() => terminal.close());
  if (/^y(es)?$/i.test(answer.trim())) return;
  throw new CliError('nothing was changed. Spare them all with --keep-obtained, or the earlier ones with --since WHEN');
}

export async function recover(session: Session, flags: Record<string, unknown>): Promise<void> {
  const config = loadConfig(flags);
  const name = parseWith(identityName, flags.name, '--name');
  const since = parseWith(timeInput.optional(), flags.since, '--since');
  const recovery = { since, keepObtained: flags.keepObtained === true, dryRun: flags.dryRun === true };
  const node = await openNode(config, 'borrow');
  const run = async () => {
    if (process.stdin.isTTY && !recovery.dryRun && !session.json) {
      await confirmEndingOthers(name, await recoverAdmin(node.core, CAPABILITIES, name, { ...recovery, dryRun: true }));
    }
    return recoverAdmin(node.core, CAPABILITIES, name, recovery);
  };
  session.show(await run().finally(node.stop), (outcome) => {
    printEnded(outcome, recovery.dryRun);
    if (outcome.remainingCount > 0) {
      const others = counted(outcome.remainingCount, 'credential');
      say(
        `Left alone: ${others} of others that "${name}" had a hand in. \`certgate credential list --obtained-by\` lists them.`,
      );
    }
    const sources = [...sourceRecords.in(node.core.replica.entities).values()].map(({ id }) => id);
    if (sources.length > 0) {
      say(
        `An intruder could have added or changed a source, and would still get in by it. Check: ${sources.join(', ')}.`,
      );
    }
    if (recovery.dryRun) return;
    const { adminCertificate, adminKey } = dataFiles(config);
    say(`"${name}" is an ACTIVE super_admin. Its new certificate is ${adminCertificate}, and its key ${adminKey}.`);
    if (node.core.replica.entities.identityNamed(name)?.kind === 'user') {
      say(`Its new password is in ${adminPasswordFile(config)}.`);
    }
  });
}
