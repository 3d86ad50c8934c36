import type { ApplyOutcome, ConfigChange, PlannedAccess } from '../../api/apply.js';
import { remark, say } from '../output.js';

const SIGNS = { create: '+', update: '~', delete: '-' };
const DONE = { create: 'created', update: 'updated', delete: 'deleted' };
const OPS = ['create', 'update', 'delete'] as const;

/** Such as `3 to create, 1 to delete`. */
export function tally(changes: readonly ConfigChange[], tense: 'planned' | 'done'): string {
  const counts = OPS.map((op) => ({ op, count: changes.filter((change) => change.op === op).length }));
  return counts
    .filter(({ count }) => count > 0)
    .map(({ op, count }) => `${count.toLocaleString('en')} ${tense === 'done' ? DONE[op] : `to ${op}`}`)
    .join(', ');
}

function printAccess({ changes, complete }: PlannedAccess): void {
  say('', changes.length === 0 && complete ? 'Nobody gains or loses access to a volume.' : 'Access to volumes:');
  for (const { identity, volume, change, permissions, conditional, pending } of changes) {
    const terms = [conditional && 'under conditions', pending && 'once approved'].filter(Boolean).join(', ');
    const what = `${change === 'gain' ? 'gains' : 'loses'} ${permissions.join(', ')} on ${volume}`;
    say(`  ${identity} ${what}${terms && ` (${terms})`}`);
  }
  if (!complete) say('  There may be more: the list is too long, or you lack authz:ReviewAccess on some volumes.');
}

export function printPlan({ changes, adopted, warnings, access }: ApplyOutcome): void {
  for (const { op, type, name, details = [] } of changes) {
    say(`${SIGNS[op]} ${op} ${type} ${name}`);
    for (const detail of details) say(`    ${detail}`);
  }
  for (const { type, name } of adopted) say(`= adopt ${type} ${name}`);
  for (const warning of warnings) remark(`Warning: ${warning}`);
  if (changes.length > 0 && access) printAccess(access);
  if (changes.length > 0) say('', `Plan: ${tally(changes, 'planned')}.`);
  else say('No changes.');
}
