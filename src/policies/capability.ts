import type { Capability } from '../server/core.js';

export const policies: Capability = { open: () => ({}) };
