import { Argument, type Command } from 'commander';
import { COMPLETION_SCRIPTS } from '../completion/scripts.js';
import { placesIn } from '../completion/tree.js';

export function completionCommands(program: Command): void {
  program
    .command('completion')
    .description('print a script that completes commands and flags in your shell')
    .addArgument(new Argument('<shell>').choices(Object.keys(COMPLETION_SCRIPTS)))
    .action(
      (shell: keyof typeof COMPLETION_SCRIPTS) =>
        void process.stdout.write(COMPLETION_SCRIPTS[shell](placesIn(program))),
    );
}
