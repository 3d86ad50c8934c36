import type { Capability } from '../server/core.js';

export const feed: Capability = { open: () => ({}) };
