import { dirname, resolve } from 'node:path';
import { FileSyntaxError, parseJsonOrYaml } from '../../api/json-or-yaml.js';
import type { Validation } from '../../api/policies.js';
import { runCases, testFile } from '../../features/authz/policies/expectations.js';
import { compileForSaving, validateDocument } from '../../features/authz/policies/validate.js';
import { readDataFileAs, readPolicyFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { readTextFile } from '../files.js';
import { say } from '../output.js';
import { remarkLines, warn } from '../policy-remarks.js';
import type { Session } from '../session.js';

// Neither command needs a server, so both can run in a user's CI.

async function validateFile(file: string): Promise<Validation> {
  try {
    return await validateDocument(JSON.stringify(parseJsonOrYaml(readTextFile(file))));
  } catch (error) {
    if (!(error instanceof FileSyntaxError)) throw error;
    return { valid: false, errors: [{ path: '', message: error.message }], warnings: [] };
  }
}

export async function validateFiles(session: Session, files: string[], { strict }: { strict?: boolean }) {
  const results = [];
  for (const file of files) results.push({ file, ...(await validateFile(file)) });
  const valid = results.every((result) => result.valid && !(strict && result.warnings.length > 0));
  session.show({ valid, files: results }, ({ files: checked }) => {
    for (const { file, errors, warnings } of checked) {
      const lines = [...remarkLines('error', errors, file), ...remarkLines('warning', warnings, file)];
      say(...(lines.length > 0 ? lines : [`${file}: valid`]));
    }
  });
  if (!valid) process.exitCode = EXIT.no;
}

async function naming<T>(file: string, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    throw error instanceof Error ? new CliError(`${file}: ${error.message}`) : error;
  }
}

async function runTestFile(file: string) {
  const tests = await readDataFileAs(file, testFile);
  const sources = new Map<string, unknown>();
  for (const name of tests.files) sources.set(name, await readPolicyFile(resolve(dirname(file), name)));
  if (tests.document !== undefined) sources.set('document', tests.document);
  const documents = new Map<string, unknown>();
  for (const [name, source] of sources) {
    const { document, warnings } = await naming(`${file}: ${name}`, () => compileForSaving(source));
    warn(warnings, `${file}: ${name}`);
    documents.set(name, document);
  }
  return runCases(tests, documents, Date.now()).map((result) => ({ file, ...result }));
}

export async function testFiles(session: Session, files: string[]) {
  const cases = [];
  for (const file of files) cases.push(...(await runTestFile(file)));
  const failed = cases.filter(({ passed }) => !passed).length;
  session.show({ passed: cases.length - failed, failed, cases }, (report) => {
    for (const { file, name, passed, faults, actual } of report.cases) {
      if (passed) continue;
      const rule = actual.policy && ` by ${[actual.policy.id, actual.policy.sid].filter(Boolean).join(', ')}`;
      say(`FAIL ${file}: ${name}`, ...faults.map((fault) => `  ${fault}`), `  (${actual.reason}${rule ?? ''})`);
    }
    say(`${report.passed} passed, ${failed} failed`);
  });
  if (failed > 0) process.exitCode = EXIT.no;
}
