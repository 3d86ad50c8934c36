import type { Capability } from '../server/core.js';

export const reviews: Capability = { open: () => ({}) };
