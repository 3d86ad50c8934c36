import type { Command } from 'commander';
import type { Policy, StatementChange, Validation } from '../../api/policies.js';
import { allItems } from '../../api/requests.js';
import { readPolicyFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { printJson, remark, say } from '../output.js';
import { passes, validationLines, warn } from '../policy-remarks.js';
import { type Session, withSession } from '../session.js';
import { count, repeated } from '../values.js';
import { decisionCommands } from './policy-decisions.js';
import { templateCommand } from './policy-templates.js';

type Holders = { group?: string[]; user?: string[] };

const offline = () => import('../local/policies.js');

function showSaved(session: Session, saved: Policy & Pick<Validation, 'warnings'>): void {
  warn(saved.warnings);
  session.show(saved, ({ name, version }) => say(`Saved "${name}" as version ${version}.`));
}

async function lint(session: Session, { strict }: { strict?: boolean }): Promise<void> {
  const policies = [];
  for await (const item of allItems((cursor) => session.client.lintPolicies({ cursor, limit: 20 })))
    policies.push(item);
  const valid = passes(policies, strict);
  session.show({ valid, policies }, ({ policies: checked }) => {
    const remarked = checked.map((policy) => validationLines(policy, policy.name)).filter(({ length }) => length > 0);
    say(...remarked.flat(), `Policies checked: ${checked.length}. With errors or warnings: ${remarked.length}.`);
  });
  if (!valid) process.exitCode = EXIT.no;
}

function documentCommands(policy: Command): void {
  policy
    .command('validate <FILE...>')
    .description('check JSON or YAML documents; with a server, also against what exists there')
    .option('--offline', 'do not ask a server, even if one is set')
    .option('--strict', 'fail on warnings too')
    .action(
      withSession(async (session, files: string[], options: object) =>
        (await offline()).validateFiles(session, files, options),
      ),
    );
  policy
    .command('lint')
    .description('check every stored policy for statements that match nothing, and for other likely slips')
    .option('--strict', 'fail on warnings too')
    .action(withSession(lint));
  policy
    .command('test <FILE...>')
    .description('check that documents give the decisions that a YAML or JSON file expects, without a server')
    .action(withSession(async (session, files: string[]) => (await offline()).testFiles(session, files)));
  policy
    .command('put <NAME> <FILE>')
    .alias('create')
    .description('create a policy, or give it a new version')
    .option('--expect-version <N>', 'refuse if someone has saved another version since this one', count)
    .action(
      withSession(async (session, name: string, file: string, { expectVersion }: { expectVersion?: number }) => {
        const input = { name, document: await readPolicyFile(file), expectedVersion: expectVersion };
        showSaved(session, await session.client.putPolicy(input));
      }),
    );
  policy
    .command('list')
    .description('list policies')
    .option('--search <TEXT>', 'only names that hold this')
    .option('--csv', 'print CSV')
    .action(
      withSession((session, { search }: { search?: string }) =>
        session.list(
          (cursor) => session.client.listPolicies({ cursor, search }),
          {
            NAME: (p) => p.name,
            VERSION: (p) => p.version,
            ATTACHED: (p) => p.attachmentCount,
            UPDATED: (p) => p.updatedAt,
          },
          'No policy matches.',
        ),
      ),
    );
  policy
    .command('show <NAME> [VERSION]')
    .description("print a policy's document, in a form that put reads")
    .action(
      withSession(async (session, name: string, version?: string) => {
        const { client } = session;
        const shown = await (version ? client.getPolicyVersion({ name, version }) : client.getPolicy({ name }));
        session.show(shown, ({ document }) => say(...JSON.stringify(document, null, 2).split('\n')));
      }),
    );
  policy
    .command('delete <NAME>')
    .description('delete a policy and its history')
    .option('--detach', 'detach it from everyone first')
    .action(
      withSession(async (session, name: string, { detach }: { detach?: boolean }) => {
        await session.client.deletePolicy({ name, detach });
        session.show({ name }, () => say(`Deleted "${name}".`));
      }),
    );
}

function printChange({ change, sid, before, after }: StatementChange): void {
  const lines = (mark: string, statement: object | undefined) =>
    statement
      ? JSON.stringify(statement, null, 2)
          .split('\n')
          .map((line) => `${mark} ${line}`)
      : [];
  say(`${change}: ${sid ?? 'a statement without a Sid'}`, ...lines('-', before), ...lines('+', after));
}

function versionCommands(policy: Command): void {
  policy
    .command('versions <NAME>')
    .alias('history')
    .description("list a policy's versions")
    .action(
      withSession((session, name: string) =>
        session.list(
          (cursor) => session.client.listPolicyVersions({ name, cursor }),
          {
            VERSION: (v) => v.version,
            SAVED: (v) => v.createdAt,
            BY: (v) => v.createdBy,
            RESTORES: (v) => v.restoredFrom,
          },
          'It has no versions.',
        ),
      ),
    );
  policy
    .command('diff <NAME>')
    .description('compare two versions')
    .option('--from <N>', 'the older version; by default the one before --to', count)
    .option('--to <N>', 'the newer version; by default the current one', count)
    .action(
      withSession(async (session, name: string, { from, to }: { from?: number; to?: number }) =>
        session.show(await session.client.diffPolicy({ name, from, to }), (diff) => {
          if (diff.changes.length === 0) remark(`Versions ${diff.from} and ${diff.to} mean the same.`);
          diff.changes.forEach(printChange);
        }),
      ),
    );
  policy
    .command('rollback <NAME>')
    .argument('<VERSION>', 'the version to restore', count)
    .description('save an earlier version as a new one')
    .action(
      withSession(async (session, name: string, version: number) =>
        showSaved(session, await session.client.rollBackPolicy({ name, version })),
      ),
    );
}

function attachmentCommands(policy: Command): void {
  for (const verb of ['attach', 'detach'] as const) {
    const preposition = verb === 'attach' ? 'to' : 'from';
    policy
      .command(`${verb} <NAME>`)
      .description(`${verb} a policy ${preposition} groups and identities`)
      .option('--group <NAME>', 'a group; may be repeated', repeated)
      .option('--user <NAME>', 'an identity of any kind; may be repeated', repeated)
      .action(
        withSession(async (session, policyName: string, { group = [], user = [] }: Holders) => {
          if (group.length + user.length === 0) throw new CliError('give --group or --user', EXIT.usage);
          const { client, json } = session;
          const done = (holder: string) => json || say(`"${policyName}" is ${verb}ed ${preposition} "${holder}".`);
          for (const groupName of group)
            done((await client[`${verb}GroupPolicy`]({ groupName, policyName })).groupName);
          for (const username of user) done((await client[`${verb}UserPolicy`]({ username, policyName })).username);
          if (json) printJson({ policyName, groups: group, users: user });
        }),
      );
  }
  policy
    .command('attachments <NAME>')
    .description('list the groups and identities that a policy is attached to')
    .action(
      withSession((session, name: string) =>
        session.list(
          (cursor) => session.client.listPolicyAttachments({ name, cursor }),
          { TYPE: (a) => a.type, NAME: (a) => a.name },
          'It is attached to nobody.',
        ),
      ),
    );
}

export function policyCommands(program: Command): void {
  const policy = program.command('policy').description('write, test and attach policy documents');
  documentCommands(policy);
  templateCommand(policy);
  versionCommands(policy);
  attachmentCommands(policy);
  decisionCommands(policy);
}
