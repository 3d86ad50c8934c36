import { expect, test, vi } from 'vitest';
import { addCommands } from '../../src/cli/commands/index.js';
import { EXAMPLES } from '../../src/cli/examples.js';
import { createProgram } from '../../src/cli/program.js';
import { runHere } from './harness.js';

async function wholeProgram() {
  const program = createProgram();
  await addCommands(program);
  return program;
}

/** Parses a command line, and gives the error if it is not understood. Nothing is run. */
async function faultIn(line) {
  const action = vi.fn();
  const disarm = (command) => {
    command.configureOutput({ writeErr() {} });
    if (command.commands.length === 0) command.action(action);
    command.commands.forEach(disarm);
    return command;
  };
  const parsing = disarm(await wholeProgram()).parseAsync(line.split(' '), { from: 'user' });
  return parsing.then(
    () => (action.mock.calls.length === 1 ? undefined : 'no command was chosen'),
    ({ message }) => message,
  );
}

test('the help of each main command has an example', async () => {
  const without = [];
  for (const name of (await wholeProgram()).commands.map((command) => command.name())) {
    const { stdout } = await runHere([name, '--help']);
    if (!new RegExp(`^Examples?:\\n  certgate ${name}\\b`, 'm').test(stdout)) without.push(name);
  }
  expect(without).toEqual([]);
});

test('each example is a command line that certgate understands', async () => {
  const faults = [];
  for (const line of EXAMPLES)
    faults.push(...[await faultIn(line)].flatMap((fault) => (fault ? `${line}: ${fault}` : [])));
  expect(faults).toEqual([]);
  expect(await faultIn('identity list --sate pending')).toContain('unknown option');
});
