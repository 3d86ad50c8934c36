import type { Capability } from '../server/core.js';

export const accessKeys: Capability = { open: () => ({}) };
