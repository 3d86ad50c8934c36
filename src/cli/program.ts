import { Command, CommanderError } from 'commander';
import { VERSION } from '../core/config/version.js';
import { ApiError } from '../sdk/client/errors.js';
import { addCommands } from './commands/index.js';
import { addExamples } from './examples.js';
import { CliError, EXIT, exitCodeOf } from './exit.js';
import { printJson, remark } from './output.js';
import { addGlobalOptions } from './session.js';

/** The errors that JavaScript itself throws are our bugs, and only their stack helps. All others speak to the user. */
const BUGS = ['TypeError', 'RangeError', 'ReferenceError', 'SyntaxError'];

function report(thrown: unknown, json: boolean): void {
  const error = thrown instanceof Error ? thrown : new Error(String(thrown));
  const code = error instanceof ApiError ? error.code : undefined;
  if (json) printJson({ error: { code: code ?? 'ERROR', detail: error.message } });
  const text = BUGS.includes(error.name) ? error.stack : error.message;
  remark(...(code ? [`certgate: ${text} (${code})`] : `certgate: ${text}`.split('\n')));
}

/** A name goes into a request's path, where nothing or dots alone would lead to another route. */
function refuseBlankNames(_program: Command, command: Command): void {
  for (const [at, argument] of command.registeredArguments.entries()) {
    const value = command.args[at];
    if (value === undefined || !/^\.{0,2}$/.test(value) || /file|dir|folder|path/i.test(argument.name())) continue;
    throw new CliError(`<${argument.name()}> cannot be empty, or dots alone`, EXIT.usage);
  }
}

/** It has no commands yet. */
export function createProgram(): Command {
  const program = new Command('certgate')
    .description('A certificate authority, identity registry and policy engine for storage systems')
    .version(VERSION)
    .showHelpAfterError('Add --help to see how it is used.')
    .configureHelp({ showGlobalOptions: true })
    .hook('preAction', refuseBlankNames)
    .exitOverride();
  addGlobalOptions(program);
  return program;
}

/** Runs one command line, and sets the exit code. */
export async function run(argv: readonly string[]): Promise<void> {
  const program = createProgram();
  // A reader such as `head` may leave early.
  process.stdout.on('error', () => {});
  try {
    const [chosen] = program.parseOptions([...argv]).operands;
    await addCommands(program, chosen);
    addExamples(program);
    await program.parseAsync(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) report(error, program.opts().json === true);
    process.exitCode = error instanceof CommanderError ? error.exitCode && EXIT.usage : exitCodeOf(error);
  }
}
