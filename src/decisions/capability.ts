import type { Capability } from '../server/core.js';

export const decisions: Capability = { open: () => ({}) };
