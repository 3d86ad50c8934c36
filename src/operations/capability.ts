import type { Capability } from '../server/core.js';

export const operations: Capability = { open: () => ({}) };
