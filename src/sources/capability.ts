import type { Capability } from '../server/core.js';

export const sources: Capability = { open: () => ({}) };
