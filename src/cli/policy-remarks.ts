import type { Validation } from '../api/policies.js';
import { remark } from './output.js';

export function remarkLines(level: 'error' | 'warning', remarks: Validation['errors'], file?: string): string[] {
  return remarks.map(({ path, message }) => [file, level, path, message].filter(Boolean).join(': '));
}

export function warn(warnings: Validation['warnings'], file?: string): void {
  remark(...remarkLines('warning', warnings, file));
}
