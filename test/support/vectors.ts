import { resolve } from 'node:path';
import { requireInteropTier, skipLoudly } from './programs.js';

/** The folder of public test files, or undefined when CERTGATE_VECTORS names none. */
export function vectorsDir() {
  requireInteropTier('`make test` must not need the public test files');
  const folder = process.env.CERTGATE_VECTORS;
  if (!folder) skipLoudly('CERTGATE_VECTORS names no folder of public test files');
  return folder ? resolve(folder) : undefined;
}
