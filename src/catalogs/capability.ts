import type { Capability } from '../server/core.js';

export const catalogs: Capability = { open: () => ({}) };
