import type { Capability } from '../server/core.js';

export const acme: Capability = { open: () => ({}) };
