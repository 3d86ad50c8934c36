import { mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import {
  CaError,
  type CertificateInfo,
  decodeText,
  parseCertificate,
  readCertificates,
  readCsr,
  toPem,
  type VerifiedCsr,
} from '../../ca/index.js';
import { blocksOfKind, readBlocks } from '../../ca/pem.js';
import { JsonError } from '../api/json.js';
import { writeAtomically } from '../core/files/atomic-write.js';
import { CliError } from './exit.js';

/** Names the file in any fault that `read` finds. */
export function inFile<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof CaError || error instanceof JsonError) throw new CliError(`${file}: ${error.message}`);
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new CliError(`${file} cannot be read: ${error.message.replace(/^\w+: |, \w+( '.*')?$/g, '')}`);
  }
}

/** Reads a user's file, or standard input for `-`, and names the file in any fault that `parse` finds. */
export function readUserFile<T>(file: string, parse: (bytes: Buffer) => T): T {
  return inFile(file, () => parse(readFileSync(file === '-' ? 0 : file)));
}

/** A text file, whatever its marks and line ends. One in a legacy code page is refused: no reader can tell which. */
export function readTextFile(file: string): string {
  const text = readUserFile(file, decodeText);
  const at = text.indexOf('\uFFFD');
  if (at < 0) return text;
  throw new CliError(
    `${file}, line ${text.slice(0, at).split('\n').length}: this is not UTF-8; save the file as UTF-8`,
  );
}

/** A token or a checkpoint, without the white space around it. */
export function readValueFile(file: string): string {
  const value = readTextFile(file).trim();
  if (!value) throw new CliError(`${file} is empty`);
  return value;
}

/** The certificate of a file that may hold its chain too, in any order. */
export function leafOf(content: Uint8Array | string): CertificateInfo {
  return leafFirst(content)[0];
}

export function leafFirst(content: Uint8Array | string): [CertificateInfo, ...CertificateInfo[]] {
  const certificates = readCertificates(content).map(parseCertificate);
  return certificates.sort((a, b) => Number(a.isCa) - Number(b.isCa)) as [CertificateInfo, ...CertificateInfo[]];
}

/** `pem` is the request alone, and so safe to send: the file may hold the private key as well. */
export function readCsrFile(file: string): VerifiedCsr & { pem: string } {
  return readUserFile(file, (bytes) => {
    const verified = readCsr(bytes);
    const blocks = blocksOfKind(readBlocks(bytes), 'a certificate request');
    return { ...verified, pem: blocks.map((block) => toPem('CERTIFICATE REQUEST', block.der())).join('') };
  });
}

/** Nobody sees the file half written. Give the mode 0o600 for a secret. */
export function writeWhole(file: string, content: string | Buffer, mode: 0o600 | 0o644): void {
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeAtomically(file, content, { mode });
  } catch (error) {
    throw new CliError(`${file} cannot be written: ${error instanceof Error ? error.message : error}`);
  }
}
