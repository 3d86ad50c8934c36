import type { Capability } from '../server/core.js';

export const est: Capability = { open: () => ({}) };
