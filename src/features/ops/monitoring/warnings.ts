import type { Warning } from '../../../api/status.js';
import type { Hooks } from '../../../core/plugin/core.js';

export async function warningsOf(hooks: readonly Hooks[]): Promise<Warning[]> {
  return (await Promise.all(hooks.map((feature) => feature.warnings?.() ?? []))).flat();
}
