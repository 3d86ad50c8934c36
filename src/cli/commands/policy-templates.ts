import type { Command } from 'commander';
import { POLICY_TEMPLATES, VOLUME_GROUP_PLACEHOLDER } from '../../api/policy-templates.js';
import { volumeEndpoints } from '../../api/volumes.js';
import { CliError, EXIT } from '../exit.js';
import { printJson, printTable } from '../output.js';
import { type Session, withSession } from '../session.js';

function listTemplates(session: Session): void {
  const items = Object.entries(POLICY_TEMPLATES).map(([name, { title }]) => ({ name, title }));
  session.show({ items }, () => printTable(items, { NAME: ({ name }) => name, FOR: ({ title }) => title }));
}

function printTemplate(session: Session, name: string | undefined, options: { volumeGroup?: string }): void {
  if (name === undefined) {
    listTemplates(session);
    return;
  }
  const template = Object.hasOwn(POLICY_TEMPLATES, name) ? POLICY_TEMPLATES[name] : undefined;
  if (!template)
    throw new CliError(`there is no template "${name}"; \`certgate policy template\` lists them`, EXIT.usage);
  const { volumeGroup = VOLUME_GROUP_PLACEHOLDER } = options;
  // A wildcard or a variable in the name would widen the document.
  const fault = volumeEndpoints.createVolumeGroup.body.safeParse({ name: volumeGroup }).error?.issues[0];
  if (fault) throw new CliError(`--volume-group: ${fault.message}`, EXIT.usage);
  printJson(template.document(volumeGroup));
}

export function templateCommand(policy: Command): void {
  policy
    .command('template [NAME]')
    .description('print a document to start from, or list those that there are')
    .option('--volume-group <NAME>', `the volume group to write in place of ${VOLUME_GROUP_PLACEHOLDER}`)
    .action(withSession(printTemplate));
}
