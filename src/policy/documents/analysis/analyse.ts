import type { DocumentStatement } from '../compile.js';
import { printable } from '../error.js';
import { domainsOf } from './actions.js';
import { impossibleConditionsIn } from './conditions.js';
import { absencesIn } from './existence.js';
import { misfitsIn } from './fit.js';
import type { Remark, Setting } from './inventory.js';
import { shadowsIn } from './shadows.js';

export const MAX_WARNINGS = 100;

/** A statement's actions and resources are compared with each other in one step, which must stay short. */
const MAX_PATTERNS = 1000;
const WORK_FOR_A_PATTERN = 500;

async function* remarksOn(statements: readonly DocumentStatement[], setting: Setting): AsyncGenerator<Remark> {
  for (const statement of statements) {
    const { parts } = statement;
    const patterns = parts.actions.length + parts.resources.length;
    const work = patterns > MAX_PATTERNS ? Number.POSITIVE_INFINITY : patterns * WORK_FOR_A_PATTERN;
    if (!(await setting.proceed(work))) return;
    const misfits = misfitsIn(parts);
    yield* misfits;
    const fitting = parts.resources.filter((pattern) => !misfits.some(({ path }) => path === pattern.path));
    const aboutTables = parts.notAction || parts.actions.some((action) => domainsOf(action).includes('table'));
    yield* absencesIn(setting, statement, fitting, aboutTables);
    yield* impossibleConditionsIn(setting, parts);
  }
  yield* shadowsIn(setting, statements);
}

/**
 * What is valid in a document, and probably not what its author meant. Above all that is whatever can never match: in
 * a Deny, a NotAction or a NotResource, such a slip gives access in silence.
 */
export async function analyse(statements: readonly DocumentStatement[], setting: Setting): Promise<Remark[]> {
  const warnings: Remark[] = [];
  for await (const { path, message } of remarksOn(statements, setting)) {
    if (warnings.push({ path: printable(path), message: printable(message) }) === MAX_WARNINGS) break;
  }
  return warnings;
}
