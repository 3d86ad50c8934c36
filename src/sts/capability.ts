import type { Capability } from '../server/core.js';

export const sts: Capability = { open: () => ({}) };
