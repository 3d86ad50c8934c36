import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import type { NamedKeys } from '../../../core/db/keyring.js';
import { decrypt, encrypt } from './envelope.js';

// Inside its envelope a backup is gzipped JSON, one value a line: the manifest, and then batches of rows.

export interface Manifest {
  readonly createdAt: string;
  readonly certgateVersion: string;
  readonly revision: number;
  /** The last migration that the database had. */
  readonly migration: string;
  /** What shared the schema without being certgate's, and was left out. */
  readonly foreignTables?: readonly string[];
  /** In base64. With them a backup opens without the master key, which may be lost along with the database. */
  readonly keys: NamedKeys<string>;
}

export interface Batch {
  readonly table: string;
  /** Each as PostgreSQL writes a value of the table's row type, which it reads back exactly. */
  readonly rows: readonly string[];
}

/** A failure of any stage destroys the last, whose reader then sees it. */
const seenByReader = () => {};

export function writeContents(values: AsyncIterable<Manifest | Batch>, passphrase: string): Readable {
  async function* lines() {
    for await (const value of values) yield `${JSON.stringify(value)}\n`;
  }
  const source = Readable.from(lines(), { objectMode: false });
  const zipped = pipeline(source, createGzip({ level: 3, chunkSize: 262_144 }), seenByReader);
  return Readable.from(encrypt(zipped, passphrase), { objectMode: false }).once('close', () => zipped.destroy());
}

async function* readValues(file: AsyncIterable<Buffer>, passphrase: string): AsyncGenerator<unknown> {
  const unzipped = pipeline(
    Readable.from(decrypt(file, passphrase)),
    createGunzip({ chunkSize: 262_144 }),
    seenByReader,
  );
  let begun = '';
  for await (const text of unzipped.setEncoding('utf8')) {
    const [first, ...others] = String(text).split('\n');
    const lines = [begun + first, ...others];
    begun = lines.pop() ?? '';
    for (const line of lines) yield JSON.parse(line);
  }
}

/** The envelope vouches for what is inside. Reading the batches to their end proves that the file is whole. */
export async function readContents(
  file: AsyncIterable<Buffer>,
  passphrase: string,
): Promise<{ manifest: Manifest; batches: AsyncIterable<Batch> }> {
  const values = readValues(file, passphrase);
  return { manifest: (await values.next()).value as Manifest, batches: values as AsyncIterable<Batch> };
}

/** Reads a backup through, and gives its manifest and how many rows it holds. */
export async function verifyContents(
  file: AsyncIterable<Buffer>,
  passphrase: string,
): Promise<{ manifest: Manifest; rows: number }> {
  const { manifest, batches } = await readContents(file, passphrase);
  let rows = 0;
  for await (const batch of batches) rows += batch.rows.length;
  return { manifest, rows };
}
