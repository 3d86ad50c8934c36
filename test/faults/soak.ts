import { parseArgs } from 'node:util';
import { shiftedClock } from '../support/faketime.js';
import { ordeal } from './ordeal.js';
import { REVOCATION_LIMIT_MS } from './revocations.js';
import { simulateAll } from './simulation/simulate.js';

const FAULTS_IN_A_ROUND = 11;
const SIMULATED_HISTORIES = 1000;
const MOST_BETWEEN_FAULTS = 2000;

const { values } = parseArgs({
  options: { changes: { type: 'string', default: '10000' }, seed: { type: 'string', default: '1' } },
});
const [changes, seed] = [Number(values.changes), Number(values.seed)];
if (!(changes > 0 && seed > 0)) throw new Error('--changes and --seed must be numbers above 0');
// Fails now, and not in the middle, if faketime is missing.
shiftedClock('+0');

const simulated = await simulateAll((seed - 1) * SIMULATED_HISTORIES + 1, SIMULATED_HISTORIES);
console.log(simulated);

// Whole rounds, with a stretch of changes before the first fault and another after each.
const rounds = Math.ceil(changes / (FAULTS_IN_A_ROUND * MOST_BETWEEN_FAULTS));
const between = Math.ceil(changes / (rounds * FAULTS_IN_A_ROUND + 1));
const found = await ordeal({ seed, changes, between, wrongClock: shiftedClock, report: console.log });
console.log(found);

const failures = Object.entries({
  'an allow was wrong': found.wrongAllows > 0,
  "a guard's allow was wrong": found.guardWrongAllows > 0,
  'a simulated allow was wrong': simulated.seedsWithWrongAllow.length > 0,
  'a simulated guard did not recover': simulated.seedsWithoutRecovery.length > 0,
  'nothing was ever allowed': found.allows === 0 || found.guardAllows === 0,
  'an acknowledged change was lost': found.lost > 0,
  'the audit chain is broken': !found.auditVerifies,
  'a wrong clock left something dated in the future': found.datedInTheFuture > 0,
  [`a revocation took longer than ${REVOCATION_LIMIT_MS} ms`]: found.slowestRevocationMs > REVOCATION_LIMIT_MS,
}).flatMap(([failure, happened]) => (happened ? failure : []));
console.log(failures.length > 0 ? `FAILED: ${failures.join('; ')}` : 'passed');
if (failures.length > 0) process.exitCode = 1;
