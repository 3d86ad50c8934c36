import type { Command } from 'commander';
import { printFields, remark, say } from '../output.js';
import { type Session, withSession } from '../session.js';
import { duration, oneOf } from '../values.js';

const USAGES = ['server', 'client'] as const;

async function bind(session: Session, identity: string, options: { usage?: (typeof USAGES)[number]; ttl?: number }) {
  const binding = await session.client.createAcmeBinding({ identity, usage: options.usage, ttlSeconds: options.ttl });
  session.show(binding, ({ id, hmacKey, directoryUrl, usage, names, expiresAt }) => {
    printFields({ directory: directoryUrl, 'key id': id, 'HMAC key': hmacKey, usage, names, 'use by': expiresAt });
    remark(
      '',
      'The HMAC key is shown only now, and opens one account. Give the client these flags:',
      '  certbot  --server DIRECTORY --eab-kid KEY_ID --eab-hmac-key HMAC_KEY',
      '  lego     --server DIRECTORY --eab --kid KEY_ID --hmac HMAC_KEY',
    );
    if (names.length === 0) remark(`It can order nothing yet: "${binding.identity}" has no name for a ${usage}.`);
  });
}

function list(session: Session, { identity }: { identity?: string }) {
  return session.list(
    (cursor) => session.client.listAcmeBindings({ identity, cursor }),
    {
      ID: ({ id }) => id,
      IDENTITY: (binding) => binding.identity,
      USAGE: ({ usage }) => usage,
      STATUS: ({ status }) => status,
      CONTACT: ({ account }) => account?.contact,
      CREATED: ({ createdAt }) => createdAt,
    },
    'There are no ACME bindings. Make one with `certgate acme bind IDENTITY`.',
  );
}

async function unbind(session: Session, id: string) {
  await session.client.deleteAcmeBinding({ id });
  session.show({ id }, () => say('Deleted the binding and its account. Its certificates stay valid until revoked.'));
}

export function acmeCommands(program: Command): void {
  const acme = program.command('acme').description('let ACME clients, such as certbot and lego, obtain certificates');
  acme
    .command('bind <identity>')
    .description('make an external account binding, which opens one ACME account for the identity')
    .option('--usage <USAGE>', 'server or client; server if the identity has DNS names', oneOf(USAGES))
    .option('--ttl <DURATION>', 'how long it may stay unused; 7d unless given', duration)
    .action(withSession(bind));
  acme
    .command('list')
    .description('list bindings and their accounts')
    .option('--identity <NAME>', "only this identity's")
    .option('--csv', 'print CSV')
    .action(withSession(list));
  acme.command('delete <id>').description('delete a binding, and its account with it').action(withSession(unbind));
}
