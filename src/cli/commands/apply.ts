import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { type ApplyOutcome, configJsonSchema, MAX_CONFIG_BYTES } from '../../api/apply.js';
import { ApiError, ConnectionError } from '../../sdk/client/errors.js';
import type { Input } from '../../sdk/client/index.js';
import type { ConfigFiles } from '../apply/files.js';
import { printPlan, tally } from '../apply/plan.js';
import { withProgress } from '../apply/progress.js';
import { CliError, EXIT } from '../exit.js';
import { printJson, remark, say } from '../output.js';
import { type Session, withSession } from '../session.js';

interface ApplyOptions {
  readonly dryRun?: boolean;
  readonly prune?: boolean;
  readonly name?: string;
  readonly yes?: boolean;
}

/** A large configuration takes far longer than other calls. */
const PATIENCE = { timeoutMs: 15 * 60_000 };

async function send({ client }: Session, files: ConfigFiles, input: Input<'apply'>): Promise<ApplyOutcome> {
  try {
    return await withProgress(client, input.dryRun ? 'Planning' : 'Applying', client.apply(input, PATIENCE));
  } catch (error) {
    if (error instanceof ConnectionError && error.mayHaveArrived && !input.dryRun) {
      throw new CliError(`${error.message}. Either all of it was applied or none; run the command again`);
    }
    if (!(error instanceof ApiError) || !error.message.startsWith('config.')) throw error;
    throw new ApiError({ status: error.status, code: error.code, detail: files.locate(error.message) });
  }
}

async function confirmed(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, prompt: 'Apply this plan? [y/N] ' });
  terminal.on('SIGINT', () => terminal.close()).prompt();
  const { value = '' } = await terminal[Symbol.asyncIterator]().next();
  terminal.close();
  return /^y(es)?$/i.test(value.trim());
}

async function apply(session: Session, paths: string[], { dryRun, prune, name, yes }: ApplyOptions): Promise<void> {
  // The parsers are slow to load, and most commands need none.
  const files = await (await import('../apply/files.js')).ConfigFiles.read(paths, name);
  const { config } = files;
  if (prune && config.name === undefined) {
    throw new CliError('--prune deletes only what a name owns; put "name:" in a file, or give --name', EXIT.usage);
  }
  if (Buffer.byteLength(JSON.stringify(config)) > MAX_CONFIG_BYTES) {
    throw new CliError(
      `this is more than ${MAX_CONFIG_BYTES / 2 ** 20} MiB; split it, and give each part its own name`,
    );
  }

  const plan = await send(session, files, { config, prune, dryRun: true });
  const differs = plan.changes.length > 0;
  if (!session.json) printPlan(plan);
  if (dryRun) {
    if (session.json) printJson(plan);
    if (differs) process.exitCode = EXIT.no;
    return;
  }
  const asks = differs && !yes && !session.json && process.stdin.isTTY && process.stdout.isTTY;
  if (asks && !(await confirmed())) throw new CliError('nothing was applied');
  // Even without changes there may be objects to adopt or to let go of.
  const outcome = await send(session, files, { config, prune, ifPlan: plan.plan });
  if (session.json) return printJson({ ...outcome, access: plan.access });
  if (differs) say(`Applied: ${tally(outcome.changes, 'done')}.`);
  if (outcome.changes.some(({ op, type }) => op === 'create' && type === 'identity')) {
    session.hint('identity list --state PENDING_APPROVAL');
  }
}

async function exportAll(session: Session, { name, schema }: { name?: string; schema?: boolean }): Promise<void> {
  if (schema) return printJson(configJsonSchema());
  const { config, complete } = await session.client.exportConfig({}, PATIENCE);
  const named = name === undefined ? config : { name, ...config };
  if (session.json) printJson(named);
  else process.stdout.write((await import('../apply/yaml.js')).toYaml(named));
  if (!complete) remark('This holds only what you may list and read.');
}

export function applyCommands(program: Command): void {
  program
    .command('apply <files...>')
    .description('make certgate match YAML, JSON or CSV files, all or nothing')
    .option(
      '--dry-run',
      `show the plan and change nothing; the exit code is ${EXIT.no} if there is something to change`,
    )
    .option('--prune', 'also delete what the configuration owns and no longer lists')
    .option('--name <NAME>', 'the name of the configuration, if no file gives it')
    .option('--yes', 'do not ask at a terminal')
    .action(withSession(apply));
  program
    .command('export')
    .description('print volumes, identities, groups, roles, policies and grants as a file for `apply`')
    .option('--name <NAME>', 'give the configuration this name, so that applying it adopts what it lists')
    .option('--schema', 'print the JSON Schema of such files instead, for editors')
    .action(withSession(exportAll));
}
