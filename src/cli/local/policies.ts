import { dirname, resolve } from 'node:path';
import { parseDocument } from 'yaml';
import { parseJson } from '../../api/json.js';
import { parseWith } from '../../core/plugin/input.js';
import { runCases, testFile } from '../../features/authz/policies/expectations.js';
import { compileForSaving, validateDocument } from '../../features/authz/policies/validate.js';
import { CliError, EXIT } from '../exit.js';
import { readTextFile } from '../files.js';
import { say } from '../output.js';
import { remarkLines, warn } from '../policy-remarks.js';
import type { Session } from '../session.js';

// Neither command needs a server, so both can run in a user's CI.

export async function validateFiles(session: Session, files: string[], { strict }: { strict?: boolean }) {
  const results = [];
  for (const file of files) results.push({ file, ...(await validateDocument(readTextFile(file))) });
  const valid = results.every((result) => result.valid && !(strict && result.warnings.length > 0));
  session.show({ valid, files: results }, ({ files: checked }) => {
    for (const { file, errors, warnings } of checked) {
      const lines = [...remarkLines('error', errors, file), ...remarkLines('warning', warnings, file)];
      say(...(lines.length > 0 ? lines : [`${file}: valid`]));
    }
  });
  if (!valid) process.exitCode = EXIT.no;
}

function parseYaml(text: string): unknown {
  const document = parseDocument(text, { prettyErrors: true });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) throw new CliError(fault.message.split('\n', 1).join().replace(/:$/, ''));
  return document.toJS();
}

async function naming<T>(file: string, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    throw error instanceof Error ? new CliError(`${file}: ${error.message}`) : error;
  }
}

async function runTestFile(file: string) {
  const text = readTextFile(file);
  const parse = text.trimStart().startsWith('{') ? parseJson : parseYaml;
  const tests = await naming(file, () => parseWith(testFile, parse(text), 'the file'));
  const sources = new Map<string, unknown>(
    tests.files.map((name) => [name, readTextFile(resolve(dirname(file), name))]),
  );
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
