import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { TextDecoder } from 'node:util';
import { z } from 'zod';
import { checkpoint } from '../api/audit.js';
import { type SignedRecord, signedRecord } from '../api/operations.js';
import type { Client, Output } from '../sdk/client/index.js';
import { CliError, EXIT } from './exit.js';
import { requireReadable, writeNewFile } from './large-files.js';
import { say } from './output.js';
import type { Session } from './session.js';

// An archive is JSON, one value a line: this header, and then the records.
const header = z.strictObject({ certgateAuditArchive: z.literal(1), after: checkpoint.nullable() });

const RECORDS_PER_CALL = 1000;
const CHARACTERS_PER_CALL = 1_000_000;
/** The server walks the whole log before it removes anything. */
const PATIENT = { timeoutMs: 3_600_000 };

/** By the byte-order mark, or else by the zero half of the first character, which is ASCII. */
function encodingOf([first, second]: Buffer): string {
  if (first === 0xff || second === 0) return 'utf-16le';
  return first === 0xfe || first === 0 ? 'utf-16be' : 'utf-8';
}

/** A file in a legacy code page must not be reported as forged. */
async function* textOf(file: string): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  const decode = (chunk?: Buffer) => {
    try {
      return decoder?.decode(chunk, { stream: chunk !== undefined }) ?? '';
    } catch {
      throw new CliError(`${file} is not UTF-8 or UTF-16; use it as \`audit archive\` wrote it`);
    }
  };
  for await (const chunk of createReadStream(file)) {
    decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true });
    yield decode(chunk);
  }
  yield decode();
}

async function* linesOf(file: string): AsyncGenerator<[text: string, number: number]> {
  let number = 0;
  for await (const line of createInterface({ input: Readable.from(textOf(file)), crlfDelay: Infinity })) {
    number++;
    if (line.trim()) yield [line.trim(), number];
  }
}

function parseLine<T>(schema: z.ZodType<T>, file: string, [text, number]: [string, number]): T {
  try {
    return schema.parse(JSON.parse(text));
  } catch (error) {
    const [issue] = error instanceof z.ZodError ? error.issues : [];
    const cause = issue ? [...issue.path, issue.message].join(': ') : 'it is not JSON';
    throw new CliError(`${file}, line ${number}: not a line as \`audit archive\` wrote it (${cause})`);
  }
}

async function verifyFile(
  client: Client,
  file: string,
): Promise<Output<'verifyAuditArchive'> & { after: string | null }> {
  const lines = linesOf(file);
  const first = await lines.next();
  if (first.done) throw new CliError(`${file} is empty`);
  const { after } = parseLine(header, file, first.value);
  let result: Output<'verifyAuditArchive'> = { ok: true, records: 0 };
  let records: SignedRecord[] = [];
  let characters = 0;
  const send = async () => {
    const run = await client.verifyAuditArchive({ after: result.checkpoint ?? after, records });
    result = { ...run, records: result.records + run.records };
    [records, characters] = [[], 0];
  };
  for await (const line of lines) {
    records.push(parseLine(signedRecord, file, line));
    characters += line[0].length;
    if (records.length === RECORDS_PER_CALL || characters > CHARACTERS_PER_CALL) await send();
    if (!result.ok) break;
  }
  if (records.length > 0) await send();
  if (result.ok && result.records === 0) throw new CliError(`${file} holds no records`);
  return { ...result, after };
}

export async function verifyArchive(session: Session, file: string): Promise<void> {
  requireReadable(file);
  const result = await verifyFile(session.client, file);
  if (!result.ok) process.exitCode = EXIT.no;
  session.show(result, ({ ok, records, brokenAt, problem, after, checkpoint }) => {
    if (!ok) return say(`The archive is broken at record ${brokenAt}: ${problem}.`);
    say(
      `All ${records} records are sound.`,
      `It starts after: ${after ?? 'nothing'}`,
      `It ends at:      ${checkpoint}`,
    );
  });
}

export async function archive(session: Session, file: string, { before }: { before: string }): Promise<void> {
  const { client } = session;
  let page = await client.exportAudit({ before, limit: RECORDS_PER_CALL });
  if (page.items.length === 0) return session.show({ removed: 0 }, () => say('No record is that old.'));
  const { after } = page;
  const end = await writeNewFile(file, async (append, draft) => {
    append(`${JSON.stringify({ certgateAuditArchive: 1, after })}\n`);
    for (;;) {
      append(page.items.map((record) => `${JSON.stringify(record)}\n`).join(''));
      if (!page.nextCursor) break;
      page = await client.exportAudit({ before, limit: RECORDS_PER_CALL, cursor: page.nextCursor });
    }
    const { checkpoint, brokenAt, problem } = await verifyFile(client, draft);
    if (!checkpoint) throw new CliError(`nothing was archived: at record ${brokenAt}, ${problem}`, EXIT.no);
    return checkpoint;
  });
  const result = await client.archiveAudit({ after, checkpoint: end }, PATIENT);
  session.show({ file, ...result }, () =>
    say(`Moved ${result.removed} records to ${file}.`, `The log now starts after: ${end}`),
  );
}
