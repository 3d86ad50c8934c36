import { dirname, resolve } from 'node:path';
import { FileSyntaxError, parseJsonOrYaml } from '../../api/json-or-yaml.js';
import type { Validation } from '../../api/policies.js';
import { runCases, testFile } from '../../features/authz/policies/expectations.js';
import { compileForSaving, validateDocument } from '../../features/authz/policies/validate.js';
import { readDataFileAs, readPolicyFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { readTextFile } from '../files.js';
import { remark, say } from '../output.js';
import { passes, validationLines, warn } from '../policy-remarks.js';
import type { Session } from '../session.js';

// Neither command needs a server, so both can run in a user's CI.

const SERVER_DEADLINE_MS = 15_000;

type Validator = (document: string) => Promise<Validation>;

/** Asks the server, which knows what exists, if one is set and for as long as it answers. */
function validatorFor(session: Session, offline: boolean | undefined): Validator {
  let ask = !offline;
  return async (document) => {
    try {
      ask &&= session.setting('url') !== undefined && session.setting('cert') !== undefined;
      if (ask) return await session.client.validatePolicy({ document }, { deadlineMs: SERVER_DEADLINE_MS });
    } catch (error) {
      ask = false;
      remark(`Names are not compared with those on the server: ${error instanceof Error ? error.message : error}`);
    }
    return validateDocument(document);
  };
}

async function validateFile(file: string, validate: Validator): Promise<Validation> {
  try {
    return await validate(JSON.stringify(parseJsonOrYaml(readTextFile(file))));
  } catch (error) {
    if (!(error instanceof FileSyntaxError)) throw error;
    return { valid: false, errors: [{ path: '', message: error.message }], warnings: [] };
  }
}

export async function validateFiles(
  session: Session,
  files: string[],
  options: { strict?: boolean; offline?: boolean },
) {
  const validate = validatorFor(session, options.offline);
  const results = [];
  for (const file of files) results.push({ file, ...(await validateFile(file, validate)) });
  const valid = passes(results, options.strict);
  session.show({ valid, files: results }, ({ files: checked }) => {
    for (const result of checked) {
      const lines = validationLines(result, result.file);
      say(...(lines.length > 0 ? lines : [`${result.file}: valid`]));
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
