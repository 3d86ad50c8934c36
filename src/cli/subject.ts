import type { Command } from 'commander';

const SUBJECTS = {
  access: 'grant, check and review access to volumes',
  audit: 'read and verify the audit log',
  admin: "act on the server's own data",
};

/** A command whose subcommands come from more than one file. */
export function subject(program: Command, name: keyof typeof SUBJECTS): Command {
  return program.commands.find((made) => made.name() === name) ?? program.command(name).description(SUBJECTS[name]);
}
