import type { Capability } from '../server/core.js';

export const forwardAuth: Capability = { open: () => ({}) };
