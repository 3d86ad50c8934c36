import type { Capability } from '../server/core.js';

export const authzen: Capability = { open: () => ({}) };
