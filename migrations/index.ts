import type { Migration } from 'kysely';
import * as core from './001-core.js';

/** Forward only, in the order of their names. A released migration is never edited. */
export const MIGRATIONS: Record<string, Migration> = {
  '001-core': core,
};
