import type { Command, Option } from 'commander';

export interface Word {
  readonly text: string;
  readonly help: string;
}

export interface Flag extends Word {
  readonly takesValue: boolean;
  /** The values that it takes, if there is a list. */
  readonly choices: readonly string[];
}

/** What can be typed after a command. */
export interface Place {
  /** Such as `/identity/list`. That of the program itself is empty. */
  readonly path: string;
  readonly commands: readonly Word[];
  readonly flags: readonly Flag[];
}

function flagOf({ long = '', description, required, argChoices = [] }: Option): Flag {
  return { text: long, help: description, takesValue: required, choices: argChoices };
}

/** Every command of the program, with its subcommands and with the flags that its help shows. */
export function placesIn(command: Command, path = ''): Place[] {
  const help = command.createHelp();
  const subcommands = help.visibleCommands(command).filter((one) => one.name() !== 'help');
  const place = {
    path,
    commands: subcommands.map((one) => ({ text: one.name(), help: one.description() })),
    flags: [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)].map(flagOf),
  };
  return [place, ...subcommands.flatMap((one) => placesIn(one, `${path}/${one.name()}`))];
}
