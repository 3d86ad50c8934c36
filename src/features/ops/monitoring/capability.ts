import type { Capability, Core, Hooks } from '../../../core/plugin/core.js';
import { observe } from './metrics.js';
import { presence } from './nodes.js';

function open(core: Core): Hooks {
  const { start: appear, jobs, warnings, stop } = presence(core);
  const { start: measure, onDecision } = observe(core);
  return { jobs, start: () => Promise.all([measure?.(), appear?.()]), onDecision, warnings, stop };
}

export const monitoring: Capability = { open };
