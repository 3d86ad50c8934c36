import type { Command } from 'commander';

type Register = (program: Command) => void;

/** Each file of commands, with the main commands that it makes or adds to, in the order of the help text. */
export const COMMAND_FILES: readonly (readonly [commands: readonly string[], load: () => Promise<Register>])[] = [
  [['serve', 'init', 'config', 'admin'], async () => (await import('./server.js')).serverCommands],
  [['profile', 'whoami', 'status'], async () => (await import('./profile.js')).profileCommands],
  [['enroll'], async () => (await import('./enroll.js')).enrollCommands],
  [['token'], async () => (await import('./tokens.js')).tokenCommands],
  [
    ['login', 'logout', 'password', 'user', 'machine', 'token-key'],
    async () => (await import('./login.js')).loginCommands,
  ],
  [['second-factor'], async () => (await import('./second-factor.js')).secondFactorCommands],
  [['identity'], async () => (await import('./identities.js')).identityCommands],
  [['group'], async () => (await import('./groups.js')).groupCommands],
  [['role'], async () => (await import('./roles.js')).roleCommands],
  [['cert'], async () => (await import('./certificates.js')).certificateCommands],
  [['credential'], async () => (await import('./credentials.js')).credentialCommands],
  [['agent'], async () => (await import('./agent.js')).agentCommands],
  [['gateway', 'connect'], async () => (await import('./gateway.js')).gatewayCommands],
  [['volume-group', 'volume', 'storage'], async () => (await import('./volumes.js')).volumeCommands],
  [['access'], async () => (await import('./access.js')).accessCommands],
  [['access-request'], async () => (await import('./access-requests.js')).accessRequestCommands],
  [['access'], async () => (await import('./reviews.js')).reviewCommands],
  [['policy'], async () => (await import('./policies.js')).policyCommands],
  [['apply', 'export'], async () => (await import('./apply.js')).applyCommands],
  [['access-key'], async () => (await import('./access-keys.js')).accessKeyCommands],
  [['sts'], async () => (await import('./sts.js')).stsCommands],
  [['sql', 'catalog'], async () => (await import('./sql.js')).sqlCommands],
  [['source'], async () => (await import('./sources.js')).sourceCommands],
  [['ca', 'master-key'], async () => (await import('./authorities.js')).authorityCommands],
  [['acme'], async () => (await import('./acme.js')).acmeCommands],
  [['audit'], async () => (await import('./audit.js')).auditCommands],
  [['webhook'], async () => (await import('./webhooks.js')).webhookCommands],
  [['backup', 'restore', 'doctor', 'clock', 'audit'], async () => (await import('./operations.js')).operationCommands],
  [['completion'], async () => (await import('./completion.js')).completionCommands],
];

/**
 * Loads only the files of the `chosen` command. The main help, the suggestions for a mistyped command and `completion`
 * speak of every command, and so get them all.
 */
export async function addCommands(program: Command, chosen?: string): Promise<void> {
  const own = COMMAND_FILES.filter(([commands]) => chosen !== undefined && commands.includes(chosen));
  const needed = own.length === 0 || chosen === 'completion' ? COMMAND_FILES : own;
  for (const register of await Promise.all(needed.map(([, load]) => load()))) register(program);
}
