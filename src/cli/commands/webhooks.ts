import { type Command, Option } from 'commander';
import { EVENT_TYPES, WEBHOOK_FORMATS } from '../../api/webhook-events.js';
import type { Webhook } from '../../api/webhooks.js';
import { CliError, EXIT } from '../exit.js';
import { readValueFile } from '../files.js';
import { remark, say } from '../output.js';
import { readCertificateFile, type Session, withSession } from '../session.js';
import { commaList } from '../values.js';

interface Settings {
  readonly to?: string;
  readonly toFile?: string;
  readonly events?: string[];
  readonly format?: Webhook['format'];
  readonly receiverCa?: string;
}

async function put(
  session: Session,
  name: string,
  { to, toFile, events, format, receiverCa }: Settings,
): Promise<void> {
  const url = toFile === undefined ? to : readValueFile(toFile);
  if (url === undefined) throw new CliError("give the receiver's URL, with --to or --to-file", EXIT.usage);
  const caCertificate = receiverCa && readCertificateFile(receiverCa);
  const saved = await session.client.putWebhook({ name, url, events, format, caCertificate });
  session.show(saved, ({ secret }) => {
    remark(`Saved the webhook ${name}. Its receiver verifies deliveries with this secret, which is not shown again:`);
    say(secret);
  });
  session.hint(`webhook test ${name}`);
}

function list(session: Session): Promise<void> {
  return session.list(
    (cursor) => session.client.listWebhooks({ cursor }),
    {
      NAME: (w) => w.name,
      TO: (w) => w.origin,
      FORMAT: (w) => w.format,
      EVENTS: (w) => w.events ?? 'all',
      WAITING: (w) => w.waiting,
      'LAST DELIVERY': (w) => w.lastDeliveredAt,
      FAILURE: (w) => w.lastError,
    },
    'There is no webhook. Make one with `certgate webhook put NAME --to URL`.',
  );
}

export function webhookCommands(program: Command): void {
  const webhook = program.command('webhook').description('tell other systems what waits and what went wrong');
  webhook
    .command('put <name>')
    .description('create or replace a webhook, and print its new secret')
    .addOption(new Option('--to <URL>', 'the receiver: https, or http to loopback').conflicts('toFile'))
    .option('--to-file <FILE>', 'read the URL from this file, if it is a secret')
    .option('--events <LIST>', `only these, or families such as identity.*: ${EVENT_TYPES.join(', ')}`, commaList)
    .addOption(new Option('--format <FORMAT>', 'json unless given').choices(WEBHOOK_FORMATS))
    .option('--receiver-ca <FILE>', "trust this CA for the receiver's certificate, instead of the public ones")
    .action(withSession(put));
  webhook.command('list').description('list webhooks').action(withSession(list));
  webhook
    .command('show <name>')
    .description('show a webhook and the state of its deliveries')
    .action(withSession(async (session, name: string) => session.show(await session.client.getWebhook({ name }))));
  webhook
    .command('test <name>')
    .description('send a test event')
    .action(
      withSession(async (session, name: string) => {
        session.done(await session.client.testWebhook({ name }), `Queued a test event for ${name}.`);
        session.hint(`webhook show ${name}`);
      }),
    );
  webhook
    .command('retry <name>')
    .description('try to deliver now')
    .option('--skip', 'give up the oldest event first, if the receiver will never take it')
    .action(
      withSession(async (session, name: string, { skip }: { skip?: boolean }) => {
        const retried = await session.client.retryWebhook({ name, skip });
        session.done(retried, `Trying ${name} again. Events that wait: ${retried.waiting}.`);
      }),
    );
  webhook
    .command('delete <name>')
    .description('delete a webhook, with the events that wait for it')
    .action(
      withSession(async (session, name: string) =>
        session.done(await session.client.deleteWebhook({ name }), `Deleted the webhook ${name}.`),
      ),
    );
}
