import type { Warning } from '../../../api/status.js';
import type { Hooks, VisibleIdentities } from '../../../core/plugin/core.js';

export async function warningsOf(hooks: readonly Hooks[], visible?: VisibleIdentities): Promise<Warning[]> {
  return (await Promise.all(hooks.map((feature) => feature.warnings?.(visible) ?? []))).flat();
}
