import type { Command } from 'commander';
import { shellWord } from '../output.js';
import { withSession } from '../session.js';

export function groupCommands(program: Command): void {
  const group = program.command('group').description('manage groups of identities');
  group
    .command('list')
    .description('list groups')
    .option('--search <TEXT>', 'only with this in the name')
    .action(
      withSession((session, { search }: { search?: string }) =>
        session.list(
          (cursor) => session.client.listGroups({ search, cursor, limit: 1000 }),
          { NAME: (g) => g.name, MEMBERS: (g) => g.memberCount, POLICIES: (g) => g.policies },
          'No group matches.',
        ),
      ),
    );
  group
    .command('show <name>')
    .description('show a group and its members')
    .action(withSession(async (session, name: string) => session.show(await session.client.getGroup({ name }))));
  group
    .command('create <name>')
    .description('create a group')
    .option('--description <TEXT>', 'what it is for')
    .action(
      withSession(async (session, name: string, { description }: { description?: string }) => {
        session.done(await session.client.createGroup({ name, description }), `Created the group ${name}.`);
        session.hint(`group add ${shellWord(name)} IDENTITY`);
      }),
    );
  group
    .command('update <name>')
    .description("change a group's description")
    .requiredOption('--description <TEXT>', 'what it is for; empty to remove it')
    .action(
      withSession(async (session, name: string, { description }: { description: string }) =>
        session.show(await session.client.updateGroup({ name, description })),
      ),
    );
  group
    .command('delete <name>')
    .description('delete a group, with its memberships and AccessPolicies')
    .action(
      withSession(async (session, name: string) =>
        session.done(await session.client.deleteGroup({ name }), `Deleted the group ${name}.`),
      ),
    );
  group
    .command('add <name> <identity>')
    .description('add an identity to a group')
    .action(
      withSession(async (session, name: string, identity: string) =>
        session.done(await session.client.addGroupMember({ name, identity }), `${identity} is in ${name}.`),
      ),
    );
  group
    .command('remove <name> <identity>')
    .description('take an identity out of a group')
    .action(
      withSession(async (session, name: string, identity: string) =>
        session.done(await session.client.removeGroupMember({ name, identity }), `${identity} is out of ${name}.`),
      ),
    );
}
