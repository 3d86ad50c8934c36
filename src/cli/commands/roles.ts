import type { Command } from 'commander';
import { say, shellWord } from '../output.js';
import { withSession } from '../session.js';
import { commaList } from '../values.js';

const ACTIONS = ['--actions <ACTIONS>', 'all that it may do; `role show super_admin` lists every action'] as const;

export function roleCommands(program: Command): void {
  const role = program.command('role').description('manage the roles that decide API operations');
  role
    .command('list')
    .description('list built-in and custom roles')
    .action(
      withSession((session) =>
        session.list(
          (cursor) => session.client.listRoles({ cursor }),
          { NAME: (r) => r.name, TYPE: (r) => (r.builtIn ? 'built-in' : 'custom'), ACTIONS: (r) => r.actions.length },
          'There are no roles.',
        ),
      ),
    );
  role
    .command('show <name>')
    .description("list a role's actions")
    .action(
      withSession(async (session, name: string) =>
        session.show(await session.client.getRole({ name }), ({ actions }) =>
          actions.length > 0 ? say(...actions) : say(`${name} may do only what every identity may do for itself.`),
        ),
      ),
    );
  role
    .command('create <name>')
    .description('create a custom role')
    .requiredOption(...ACTIONS, commaList)
    .action(
      withSession(async (session, name: string, { actions }: { actions: string[] }) => {
        session.done(await session.client.createRole({ name, actions }), `Created the role ${name}.`);
        session.hint(`identity update IDENTITY --role ${shellWord(name)}`);
      }),
    );
  role
    .command('update <name>')
    .description("replace a custom role's actions")
    .requiredOption(...ACTIONS, commaList)
    .action(
      withSession(async (session, name: string, { actions }: { actions: string[] }) =>
        session.show(await session.client.updateRole({ name, actions })),
      ),
    );
  role
    .command('delete <name>')
    .description('delete a custom role that nobody has')
    .action(
      withSession(async (session, name: string) =>
        session.done(await session.client.deleteRole({ name }), `Deleted the role ${name}.`),
      ),
    );
}
