import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { addCommands, COMMAND_FILES } from '../../src/cli/commands/index.js';
import { createProgram } from '../../src/cli/program.js';
import { MAIN } from '../support/command.js';
import { filesLoadedBy } from '../support/loaded-files.js';
import { failing, runHere, useServer } from './harness.js';

const world = useServer();

const namesIn = (program) => program.commands.map((command) => command.name());

async function programFor(chosen) {
  const program = createProgram();
  await addCommands(program, chosen);
  return program;
}

describe('the list of commands', () => {
  test('names exactly the commands that each file makes', async () => {
    for (const [listed, load] of COMMAND_FILES) {
      const program = createProgram();
      (await load())(program);
      expect(namesIn(program)).toEqual(listed);
    }
  });

  test('gives each command the same subcommands and flags alone as among all the others', async () => {
    const helpOf = (command) => [command.helpInformation(), ...command.commands.flatMap(helpOf)];
    for (const command of (await programFor(undefined)).commands) {
      const alone = (await programFor(command.name())).commands.find((one) => one.name() === command.name());
      expect(helpOf(alone)).toEqual(helpOf(command));
    }
  });

  test.each(['--help', 'help', '--help whoami', '--profile whoami --help', 'completion bash'])(
    'is whole in `certgate %s`',
    async (line) => {
      const { stdout } = await runHere(line);
      for (const name of namesIn(await programFor(undefined))) expect(stdout).toContain(name);
    },
  );

  test('is searched for a mistyped command', async () => {
    expect(await runHere('--json identty list')).toMatchObject(failing(2, /Did you mean identity\?/));
  });

  test("does not take a flag's value for the command", async () => {
    expect(await world.admin.json('--profile serve whoami')).toMatchObject({ name: 'admin' });
  });
});

describe('the built command', () => {
  /** The files that Node loaded, and the modules and packages that went into them. */
  async function loadedBy(line, env = world.admin.env) {
    const files = await filesLoadedBy([MAIN, ...line.split(' ')], env);
    const modules = files.flatMap((file) => {
      const map = new URL(`${file}.map`);
      return existsSync(map) ? JSON.parse(readFileSync(map, 'utf8')).sources : [file];
    });
    const packages = new Set(modules.flatMap((path) => /.*node_modules\/([^/]+)/.exec(path)?.[1] ?? []));
    return { files, modules, packages: [...packages].sort() };
  }

  test('loads a few files for whoami, with no schema, no other command and nothing of the server', async () => {
    const home = { CERTGATE_HOME: world.folder() };
    await world.admin.ok('profile set', home);
    const { files, modules, packages } = await loadedBy('whoami', home);
    expect(packages).toEqual(['commander', 'csv-stringify']);
    const commandFiles = modules.flatMap((path) => /src\/cli\/commands\/(.*)\.ts/.exec(path)?.[1] ?? []);
    expect(commandFiles.sort()).toEqual(['index', 'profile']);
    expect(modules.filter((path) => /src\/(server|features|gateway|core\/db)\//.test(path))).toEqual([]);
    expect(files.length).toBeLessThanOrEqual(5);
  });

  test.each(['identity', 'cert', 'access', 'access-request', 'volume', 'group', 'token', 'credential', 'enroll'])(
    'loads no schema for the command %s',
    async (name) => {
      expect((await loadedBy(`${name} --help`)).packages).toEqual(['commander', 'csv-stringify']);
    },
  );

  test('loads neither undici, yaml nor the database driver in order to list every command', async () => {
    expect((await loadedBy('--help')).packages).toEqual(['commander', 'csv-stringify', 'uqr', 'zod']);
  });
});
