import type { Capability } from '../server/core.js';

export const logins: Capability = { open: () => ({}) };
