import { Argument, type Command } from 'commander';
import { CliError, EXIT } from '../exit.js';
import { withSession } from '../session.js';
import { count, pairs, patchOf, repeated } from '../values.js';

interface Fields {
  readonly label?: Record<string, string>;
  readonly removeLabel?: string[];
  readonly volumeGroup?: string;
  readonly requiredApprovals?: number;
}

const SEARCH = ['--search <TEXT>', 'only with this in the name'] as const;
const LABEL = ['--label <KEY=VALUE>', 'set a label; may be repeated'] as const;
const REMOVE_LABEL = ['--remove-label <KEY>', 'remove a label; may be repeated'] as const;
const APPROVALS = ['--required-approvals <N>', 'how many people must approve an access request: 1 or 2'] as const;

function changesIn(options: Fields) {
  if (Object.keys(options).length === 0) throw new CliError('give what to change; see --help', EXIT.usage);
  return { volumeGroup: options.volumeGroup, labels: patchOf(options.label, options.removeLabel) };
}

function volumeGroupSubcommands(group: Command): void {
  group
    .command('list')
    .description('list volume groups')
    .option(...SEARCH)
    .action(
      withSession((session, { search }: { search?: string }) =>
        session.list(
          (cursor) => session.client.listVolumeGroups({ search, cursor, limit: 1000 }),
          { NAME: (g) => g.name, VOLUMES: (g) => g.volumeCount, LABELS: (g) => g.labels },
          'No volume group matches. Make one with `certgate volume-group create NAME`.',
        ),
      ),
    );
  group
    .command('show <name>')
    .description('show a volume group')
    .action(withSession(async (session, name: string) => session.show(await session.client.getVolumeGroup({ name }))));
  group
    .command('create <name>')
    .description('create a volume group')
    .option(...APPROVALS, count)
    .option(...LABEL, pairs)
    .action(
      withSession(async (session, name: string, { label: labels, requiredApprovals }: Fields) => {
        const created = await session.client.createVolumeGroup({ name, labels, requiredApprovals });
        session.done(created, `Created the volume group ${name}.`);
        session.hint(`volume create NAME --volume-group ${name}`);
      }),
    );
  group
    .command('update <name>')
    .description("change a volume group's labels, or the approvals that it requires")
    .option(...APPROVALS, count)
    .option(...LABEL, pairs)
    .option(...REMOVE_LABEL, repeated)
    .action(
      withSession(async (session, name: string, options: Fields) =>
        session.show(
          await session.client.updateVolumeGroup({
            name,
            labels: changesIn(options).labels,
            requiredApprovals: options.requiredApprovals,
          }),
        ),
      ),
    );
  group
    .command('delete <name>')
    .description('delete an empty volume group, with its AccessPolicies')
    .action(
      withSession(async (session, name: string) =>
        session.done(await session.client.deleteVolumeGroup({ name }), `Deleted the volume group ${name}.`),
      ),
    );
}

function volumeSubcommands(volume: Command): void {
  volume
    .command('list')
    .description('list volumes')
    .option('--volume-group <NAME>', 'only in this volume group')
    .option(...SEARCH)
    .option('--csv', 'print CSV')
    .action(
      withSession((session, { volumeGroup, search }: { volumeGroup?: string; search?: string }) =>
        session.list(
          (cursor) => session.client.listVolumes({ volumeGroup, search, cursor, limit: 1000 }),
          { NAME: (v) => v.name, 'VOLUME GROUP': (v) => v.volumeGroup, LABELS: (v) => v.labels },
          'No volume matches. Make one with `certgate volume create NAME --volume-group GROUP`.',
        ),
      ),
    );
  volume
    .command('show <name>')
    .description('show a volume')
    .action(withSession(async (session, name: string) => session.show(await session.client.getVolume({ name }))));
  volume
    .command('create <name>')
    .description('create a volume')
    .requiredOption('--volume-group <NAME>', 'the volume group that it belongs to')
    .option(...LABEL, pairs)
    .action(
      withSession(async (session, name: string, { volumeGroup, label: labels }: Fields & { volumeGroup: string }) => {
        const made = await session.client.createVolume({ name, volumeGroup, labels });
        session.done(made, `Created the volume ${name} in ${volumeGroup}.`);
        session.hint(`access grant --identity NAME --volume ${name} --permissions read,write`);
      }),
    );
  volume
    .command('update <name>')
    .description("change a volume's labels, or move it")
    .option('--volume-group <NAME>', 'move it to this volume group')
    .option(...LABEL, pairs)
    .option(...REMOVE_LABEL, repeated)
    .action(
      withSession(async (session, name: string, options: Fields) =>
        session.show(await session.client.updateVolume({ name, ...changesIn(options) })),
      ),
    );
  volume
    .command('delete <name>')
    .description('delete a volume, with its AccessPolicies')
    .action(
      withSession(async (session, name: string) =>
        session.done(await session.client.deleteVolume({ name }), `Deleted the volume ${name}.`),
      ),
    );
}

export function volumeCommands(program: Command): void {
  volumeGroupSubcommands(program.command('volume-group').description('manage volume groups'));
  volumeSubcommands(program.command('volume').description('manage volumes'));
  program
    .command('storage')
    .description('settings that hold for every volume')
    .command('read-only')
    .description('show or set whether every check for write or delete is refused')
    .addArgument(new Argument('[switch]').choices(['on', 'off']))
    .action(
      withSession(async (session, to: 'on' | 'off' | undefined) => {
        const { client } = session;
        const now = await (to ? client.putStorageSettings({ readOnly: to === 'on' }) : client.getStorageSettings());
        session.done(now, `Read-only is ${now.readOnly ? 'on: every check for write or delete is refused' : 'off'}.`);
      }),
    );
}
