// usage: tsx scripts/check-imports.ts [PROJECT]
import { checkImports } from './imports/rules.js';

const problems = checkImports(process.argv[2] ?? '.');
for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
else console.log('The import rules hold.');
