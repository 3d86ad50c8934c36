import { isUtf8 } from 'node:buffer';
import { decodeText } from '../../ca/index.js';
import type { Validation } from '../api/policies.js';
import { CliError } from './exit.js';
import { readUserFile } from './files.js';
import { remark } from './output.js';

/** A name in a legacy code page would be read as another name, and a Deny or a filter would miss it. */
export function readExactText(file: string): string {
  return readUserFile(file, (bytes) => {
    const text = decodeText(bytes);
    if (!isUtf8(bytes) && text.includes('\uFFFD')) throw new CliError(`${file}: it is not Unicode; save it as UTF-8`);
    return text;
  });
}

export function remarkLines(level: 'error' | 'warning', remarks: Validation['errors'], file?: string): string[] {
  return remarks.map(({ path, message }) => [file, level, path, message].filter(Boolean).join(': '));
}

export function warn(warnings: Validation['warnings'], file?: string): void {
  remark(...remarkLines('warning', warnings, file));
}
