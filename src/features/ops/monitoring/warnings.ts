import type { Warning } from '../../../api/status.js';
import type { Parts } from '../../../core/plugin/core.js';

export async function warningsOf(parts: readonly Parts[]): Promise<Warning[]> {
  return (await Promise.all(parts.map((part) => part.warnings?.() ?? []))).flat();
}
