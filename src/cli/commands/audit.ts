import { existsSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { AuditRecord } from '../../api/audit.js';
import { allItems } from '../../sdk/client/index.js';
import { type Following, followAudit, recordNumber } from '../audit-follow.js';
import { EXIT } from '../exit.js';
import { readValueFile, writeWhole } from '../files.js';
import { type Columns, remark, say } from '../output.js';
import { type Session, withSession } from '../session.js';
import { subject } from '../subject.js';
import { count, timeAgo } from '../values.js';

interface ListOptions extends Following {
  readonly subject?: string;
  readonly volume?: string;
  readonly volumeGroup?: string;
  readonly actor?: string;
  readonly action?: string;
  readonly target?: string;
  readonly outcome?: AuditRecord['outcome'];
  readonly since?: string;
  readonly until?: string;
  readonly csv?: boolean;
}

const SHOWN_IN_A_TABLE = 100;

const COLUMNS: Columns<AuditRecord> = {
  SEQ: (r) => r.seq,
  TIME: (r) => r.time,
  ACTOR: (r) => r.actor,
  ACTION: (r) => r.action,
  TARGET: (r) => r.target,
  OUTCOME: (r) => r.outcome,
};

function position(text: string): number {
  const number = recordNumber(text);
  if (number !== undefined) return number;
  throw new InvalidArgumentError("Give a record's number, or 0 for the start.");
}

async function list(session: Session, options: ListOptions): Promise<void> {
  const { csv, last: asked, follow, after, cursorFile, ...filters } = options;
  if (follow || after !== undefined || cursorFile !== undefined) return followAudit(session, filters, options);
  const last = asked ?? (csv || session.json ? Infinity : SHOWN_IN_A_TABLE);
  const limit = Math.min(last + 1, 1000);
  const items: AuditRecord[] = [];
  let more = false;
  for await (const record of allItems((cursor) =>
    session.client.listAudit({ ...filters, order: 'desc', limit, cursor }),
  )) {
    more = items.length === last;
    if (more) break;
    items.push(record);
  }
  const columns: Columns<AuditRecord> = csv
    ? { ...COLUMNS, ADDRESS: (r) => r.address, DETAILS: (r) => JSON.stringify(r.details) }
    : { ...COLUMNS, SUMMARY: (r) => r.summary };
  await session.list(async () => ({ items: items.reverse(), nextCursor: null }), columns, 'No record matches.');
  if (more && asked === undefined) remark(`These are the last ${last}. For more, give --last N, --csv or --json.`);
}

/** Only the archive can confirm it now, so it must outlive the file's next checkpoint. */
function keepUncompared(checkpoint: string, file: string | undefined): void {
  const [seq, mac] = checkpoint.split(':');
  if (file) writeWhole(`${file}.${seq}`, `${checkpoint}\n`, 0o644);
  remark(
    `WARNING: the earlier checkpoint was not compared, as record ${seq} has been archived.`,
    `Run \`certgate audit verify-archive\` on its archive, in which that record's mac must be ${mac}.`,
    ...(file ? [`The checkpoint is kept in ${file}.${seq}.`] : []),
  );
}

async function verify(session: Session, options: { checkpoint?: string; checkpointFile?: string }): Promise<void> {
  const file = options.checkpointFile;
  const checkpoint = file && existsSync(file) ? readValueFile(file) : options.checkpoint;
  if (file && checkpoint === undefined) remark(`There is no ${file} yet, so no earlier checkpoint is compared.`);
  const result = await session.client.verifyAudit({ checkpoint });
  if (checkpoint && result.checkpointCompared === false) keepUncompared(checkpoint, file);
  if (file && result.ok) writeWhole(file, `${result.checkpoint}\n`, 0o644);
  if (!result.ok) process.exitCode = EXIT.no;
  session.show(result, ({ ok, records, brokenAt, problem }) => {
    if (!ok) return say(`The audit log is broken at record ${brokenAt}: ${problem}.`);
    say(`All ${records} records are sound.`, `Checkpoint: ${result.checkpoint}`);
    if (!file)
      remark('Keep it elsewhere. Given to --checkpoint later, it proves that the log was not cut or replaced.');
  });
}

export function auditCommands(program: Command): void {
  const audit = subject(program, 'audit');
  audit
    .command('list')
    .description('list audit records, oldest first')
    .option('--actor <NAME>', 'only by this identity')
    .option('--action <ACTION>', 'only this action, such as iam:RevokeIdentity')
    .option('--target <TARGET>', 'only on this target, such as identity:node-1')
    .option('--subject <NAME>', 'only what this identity or group was given, asked for or lost')
    .option('--volume <NAME>', 'only this volume, and the grants and requests that reach it')
    .option('--volume-group <NAME>', 'the same for a volume group and its volumes')
    .addOption(new Option('--outcome <OUTCOME>', 'only with this outcome').choices(['success', 'denied']))
    .option('--since <WHEN>', 'from this time, or from so long ago, such as 24h', timeAgo)
    .option('--until <WHEN>', 'before this time, or before so long ago', timeAgo)
    .option('--last <N>', `only the newest N (default: ${SHOWN_IN_A_TABLE} in a table, and otherwise all)`, count)
    .addOption(new Option('--csv', 'print CSV').conflicts(['follow', 'after', 'cursorFile']))
    .addOption(new Option('--follow', 'go on printing new records, one a line').conflicts('until'))
    .addOption(
      new Option('--after <SEQ>', 'only records after this one, one a line').argParser(position).conflicts('last'),
    )
    .addOption(
      new Option('--cursor-file <FILE>', 'resume where this file says, and keep it up to date').conflicts('last'),
    )
    .action(withSession(list));
  audit
    .command('verify')
    .description(`verify the audit chain and print a checkpoint; exits with ${EXIT.no} if it is broken`)
    .addOption(
      new Option('--checkpoint <VALUE>', 'an earlier one, which the log must hold').conflicts('checkpointFile'),
    )
    .option('--checkpoint-file <FILE>', 'compare the one in this file, and then put the new one there')
    .action(withSession(verify));
}
