import type { Capability } from '../../../core/plugin/core.js';
import { reportMasterKey } from './master-keys.js';

export const masterKeys: Capability = { open: (core) => ({ jobs: [reportMasterKey(core)] }) };
