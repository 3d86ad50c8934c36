import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { CliError, EXIT } from './exit.js';
import { readTextFile } from './files.js';
import { remark } from './output.js';

export interface SecretSource {
  /** Such as `password for the PKCS#12 file`. */
  readonly what: string;
  /** What the user gave to `flag`. */
  readonly file: string | undefined;
  readonly flag: string;
  readonly variable: string;
  /** Ask twice, for a secret that is being chosen. */
  readonly confirm?: boolean;
}

/** Asks each question at the terminal, without showing what is typed. */
async function askHidden(questions: readonly string[]): Promise<string[]> {
  const output = new Writable({ write: (_chunk, _encoding, next) => next() });
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  const lines = terminal.on('SIGINT', () => terminal.close())[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const question of questions) {
      process.stderr.write(question);
      const { done, value } = await lines.next();
      process.stderr.write('\n');
      if (done) throw new CliError('cancelled');
      answers.push(value);
    }
    return answers;
  } finally {
    terminal.close();
  }
}

/** From the first line of a file, else a variable, else a prompt. Never from a flag, which other users can see. */
export async function readSecret({ what, file, flag, variable, confirm }: SecretSource): Promise<string> {
  if (file !== undefined) {
    const [line = ''] = readTextFile(file).split('\n');
    if (line !== line.trim()) remark(`The ${what} in ${file} begins or ends with white space, which counts.`);
    return line;
  }
  const given = process.env[variable];
  if (given) return given;
  if (!process.stdin.isTTY) throw new CliError(`give the ${what} with ${flag} or ${variable}`, EXIT.usage);
  const [first = '', again = first] = await askHidden([`The ${what}: `, ...(confirm ? ['Again: '] : [])]);
  if (first !== again) throw new CliError('the two entries differ');
  return first;
}
