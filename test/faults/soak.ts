import { ordeal } from './ordeal.js';

const found = await ordeal({ seed: Number(process.argv[2] ?? 1), changes: 10_000, between: 700, report: console.log });
console.log(found);
if (found.wrongAllows > 0 || found.lost > 0 || !found.auditVerifies || found.allows === 0) process.exitCode = 1;
