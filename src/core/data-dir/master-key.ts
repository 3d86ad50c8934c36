import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { decodeText } from '../../../ca/index.js';
import { KEY_BYTES } from '../db/keyring.js';
import { StartupError } from '../errors/refusal.js';
import { writeDurably } from './files.js';

function readText(file: string): string {
  try {
    return decodeText(readFileSync(file)).trim();
  } catch (error) {
    throw new StartupError(`The master key at ${file} cannot be read (${Reflect.get(Object(error), 'code')}).`);
  }
}

/** 32 bytes, as base64 or hex. */
export function readMasterKey(file: string): Buffer {
  if (!existsSync(file)) {
    throw new StartupError(`There is no master key at ${file}. Give the one that set-up wrote with --master-key-file.`);
  }
  const text = readText(file);
  if (/^[0-9a-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64');
  throw new StartupError(`${file} is not a master key, which is ${KEY_BYTES} bytes in base64 or hex.`);
}

/** Reads the key, after making one if the file does not exist. */
export function provideMasterKey(file: string): Buffer {
  if (!existsSync(file)) writeDurably(file, `${randomBytes(KEY_BYTES).toString('base64')}\n`, 0o600);
  return readMasterKey(file);
}
