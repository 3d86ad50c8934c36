import type { Command } from 'commander';
import type { Simulation } from '../../api/policies.js';
import { readPolicyFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { printTable, say } from '../output.js';
import { warn } from '../policy-remarks.js';
import { withSession } from '../session.js';
import { count, pairs, repeated } from '../values.js';

interface SimulateOptions {
  readonly delete?: boolean;
  readonly attachGroup?: string[];
  readonly attachUser?: string[];
  readonly detachGroup?: string[];
  readonly detachUser?: string[];
  readonly identity?: string;
  readonly volume?: string;
  readonly limit?: number;
}

function printSimulation({ changes, totals, truncated, complete }: Simulation): void {
  if (changes.length > 0) {
    printTable(changes, {
      IDENTITY: (row) => row.identity,
      VOLUME: (row) => row.volume,
      PERMISSION: (row) => row.permission,
      CHANGE: (row) => row.change,
      BEFORE: (row) => row.before,
      AFTER: (row) => row.after,
    });
  }
  const { identities, gain, loss, altered, conditional } = totals;
  say(`Identities affected: ${identities}. Permissions gained: ${gain}, lost: ${loss}, altered: ${altered}.`);
  if (conditional > 0) say(`Changes that depend on a request's context or time: ${conditional}.`);
  if (!complete) say('Time ran out, so there may be more. Narrow it with --identity or --volume.');
  else if (truncated)
    say(`Only ${changes.length} are listed. Raise --limit, or narrow it with --identity or --volume.`);
}

export function decisionCommands(policy: Command): void {
  policy
    .command('simulate <NAME> [FILE]')
    .description('show who would gain or lose volume access if FILE became the policy; nothing is changed')
    .option('--delete', 'suppose the policy deleted')
    .option('--attach-group <NAME>', 'suppose it attached to this group; may be repeated', repeated)
    .option('--attach-user <NAME>', 'suppose it attached to this identity; may be repeated', repeated)
    .option('--detach-group <NAME>', 'suppose it detached from this group; may be repeated', repeated)
    .option('--detach-user <NAME>', 'suppose it detached from this identity; may be repeated', repeated)
    .option('--identity <NAME>', 'look at this identity alone')
    .option('--volume <NAME>', 'look at this volume alone')
    .option('--limit <N>', 'the most changes to list', count)
    .action(
      withSession(async (session, name: string, file: string | undefined, options: SimulateOptions) => {
        if (file && options.delete) throw new CliError('give FILE or --delete, not both', EXIT.usage);
        const { identity, volume, limit } = options;
        const simulation = await session.client.simulatePolicy({
          ...{ name, identity, volume, limit },
          document: options.delete ? null : file && (await readPolicyFile(file)),
          attach: { groups: options.attachGroup, users: options.attachUser },
          detach: { groups: options.detachGroup, users: options.detachUser },
        });
        warn(simulation.warnings, file);
        session.show(simulation, printSimulation);
      }),
    );
  policy
    .command('check <USER> <ACTION> <RESOURCE>')
    .description('ask for the decision on any action; exits with 3 unless it is ALLOW')
    .option('--context <KEY=VALUE>', 'a value for conditions; may be repeated', pairs)
    .action(
      withSession(
        async (
          session,
          user: string,
          action: string,
          resource: string,
          options: { context?: Record<string, string> },
        ) => {
          const { results } = await session.client.checkActions({ checks: [{ user, action, resource, ...options }] });
          session.show(results[0]);
          if (results[0]?.decision !== 'ALLOW') process.exitCode = EXIT.no;
        },
      ),
    );
}
