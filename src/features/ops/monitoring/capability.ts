import type { Capability, Core, Hooks } from '../../../core/plugin/core.js';
import { clockHooks } from './clock.js';
import { databaseWarnings } from './database.js';
import { guardWarnings } from './guards.js';
import { observe } from './metrics.js';
import { presence } from './nodes.js';
import { warningsOf } from './warnings.js';

function open(core: Core): Hooks {
  const parts: Hooks[] = [
    presence(core),
    clockHooks(core),
    { warnings: () => databaseWarnings(core) },
    { warnings: (visible) => guardWarnings(core, visible) },
  ];
  const { start: measure, onDecision } = observe(core);
  return {
    jobs: parts.flatMap(({ jobs = [] }) => jobs),
    start: () => Promise.all([measure?.(), ...parts.map(({ start }) => start?.())]),
    onDecision,
    warnings: (visible) => warningsOf(parts, visible),
    stop: () => Promise.all(parts.map(({ stop }) => stop?.())),
  };
}

export const monitoring: Capability = { open };
