import { type Command, Option } from 'commander';
import { toPem } from '../../../ca/index.js';
import type { Check, CheckResult } from '../../api/checks.js';
import { spelledFor } from '../../api/spelling.js';
import { PERMISSIONS, type Permission } from '../../policy/model/records.js';
import { parseDataFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { leafOf, readTextFile, readUserFile } from '../files.js';
import { printTable, say } from '../output.js';
import { type Session, withSession } from '../session.js';
import { pairs } from '../values.js';

interface CheckOptions {
  readonly identity?: string;
  readonly certificate?: string;
  readonly serial?: string;
  readonly self?: true;
  readonly volume?: string;
  readonly permission?: Permission;
  readonly context?: Record<string, string>;
  readonly batch?: string;
}

const ruleOf = ({ policy }: CheckResult) => policy && [policy.type, policy.id, policy.sid].filter(Boolean).join(' ');

/** JSON Lines are read one by one, each at its own line so that a fault is reported there. */
async function readBatchFile(file: string): Promise<unknown> {
  const text = readTextFile(file);
  const lines = text.split('\n').flatMap((line, at) => (line.trim() ? [{ line, at }] : []));
  if (lines.length < 2 || !/^\s*\{.*\}\s*$/.test(lines[0]?.line ?? '')) return parseDataFile(file, text);
  const items = [];
  for (const { line, at } of lines) items.push(await parseDataFile(file, '\n'.repeat(at) + line));
  return items;
}

/** A list of checks, `{"checks": […]}` as the API takes it, or one JSON check on each line. */
async function readBatch(file: string): Promise<Check[]> {
  const whole = (await readBatchFile(file)) ?? [];
  const isEnvelope = Object.keys(Object(whole)).join() === 'checks';
  const items = [isEnvelope ? Reflect.get(Object(whole), 'checks') : whole].flat();
  // An empty batch would end with the exit code of "all allowed".
  if (items.length === 0) throw new CliError(`${file} holds no checks`);
  const { check: checkSchema } = await import('../../api/checks.js');
  return items.map((item, at) => {
    const { data, error } = checkSchema.safeParse(spelledFor(checkSchema, item));
    if (data) return data;
    const { path = [], message } = error.issues[0] ?? {};
    throw new CliError([`${file}, check ${at + 1}`, ...path, message].map(String).join(': '));
  });
}

async function checkMany(session: Session, file: string): Promise<CheckResult[]> {
  const checks = await readBatch(file);
  const { results } = await session.client.checkBatch({ checks });
  session.show({ results }, () =>
    printTable(
      results.map((result, at) => ({ ...checks[at], ...result })),
      {
        SUBJECT: (row) => row.identity ?? row.serial ?? (row.self ? '(self)' : '(certificate)'),
        VOLUME: (row) => row.volume,
        PERMISSION: (row) => row.permission,
        RESULT: (row) => (row.allowed ? 'allowed' : 'denied'),
        REASON: (row) => row.reason,
        RULE: ruleOf,
      },
    ),
  );
  return results;
}

async function checkOne(session: Session, options: CheckOptions): Promise<CheckResult> {
  const { identity, certificate: file, serial, self, volume, permission, context } = options;
  if ([identity, file, serial, self].filter((given) => given !== undefined).length !== 1) {
    throw new CliError('give exactly one of --identity, --certificate, --serial and --self, or --batch', EXIT.usage);
  }
  if (volume === undefined || !permission) throw new CliError('give --volume and --permission', EXIT.usage);
  const certificate = file && toPem('CERTIFICATE', readUserFile(file, leafOf).der);
  const result = await session.client.check({ identity, certificate, serial, self, volume, permission, context });
  const rule = ruleOf(result);
  session.show(result, () =>
    say(`${result.allowed ? 'allowed' : 'denied'}: ${result.reason}${rule ? ` (${rule})` : ''}`),
  );
  return result;
}

export function checkCommand(access: Command): void {
  const command = access
    .command('check')
    .description(`ask whether someone may use a volume; exits with ${EXIT.no} for a denial`)
    .option('--identity <NAME>', 'about this identity')
    .option('--certificate <FILE>', 'about the holder of this certificate')
    .option('--serial <HEX>', 'about the holder of the certificate with this serial')
    .option('--self', 'about yourself')
    .option('--volume <NAME>', 'the volume')
    .addOption(new Option('--permission <PERMISSION>', 'what is to be done').choices(PERMISSIONS))
    .option('--context <KEY=VALUE>', 'a value for the conditions in policy documents; may be repeated', pairs);
  const batch = new Option('--batch <FILE>', 'many checks at one revision, from JSON, JSON Lines or YAML');
  command.addOption(batch.conflicts(command.options.map((option) => option.attributeName()))).action(
    withSession(async (session, options: CheckOptions) => {
      const { batch: file } = options;
      const results = file === undefined ? [await checkOne(session, options)] : await checkMany(session, file);
      if (!results.every(({ allowed }) => allowed)) process.exitCode = EXIT.no;
    }),
  );
}
