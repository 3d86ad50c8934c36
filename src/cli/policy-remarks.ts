import type { Validation } from '../api/policies.js';
import { remark } from './output.js';

function remarkLines(level: 'error' | 'warning', remarks: Validation['errors'], file?: string): string[] {
  return remarks.map(({ path, message }) => [file, level, path, message].filter(Boolean).join(': '));
}

export function warn(warnings: Validation['warnings'], file?: string): void {
  remark(...remarkLines('warning', warnings, file));
}

/** One line for each error and warning, each beginning with `subject`. */
export function validationLines({ errors, warnings }: Validation, subject: string): string[] {
  return [...remarkLines('error', errors, subject), ...remarkLines('warning', warnings, subject)];
}

export function passes(results: readonly Validation[], strict: boolean | undefined): boolean {
  return results.every(({ valid, warnings }) => valid && !(strict && warnings.length > 0));
}
