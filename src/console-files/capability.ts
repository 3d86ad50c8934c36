import type { Capability } from '../server/core.js';

export const consoleFiles: Capability = { open: () => ({}) };
