import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { noFields, pageOf, pageQuery, time } from './fields.js';
import { isLoopback, socketHost } from './loopback.js';
import { caCertificate } from './source-settings.js';
import { EVENT_PATTERNS, WEBHOOK_FORMATS } from './webhook-events.js';

function urlFault(text: string): string | undefined {
  if (!URL.canParse(text)) return 'must be an address such as https://hooks.example.org/certgate';
  const { protocol, hostname, username, password } = new URL(text);
  if (username || password) return 'must not hold a user name or a password; deliveries are signed instead';
  const allowed = protocol === 'https:' || (protocol === 'http:' && isLoopback(socketHost(hostname)));
  return allowed ? undefined : 'must be https, or http to loopback';
}

const url = z
  .string()
  .max(2048)
  .superRefine((text, context) => {
    const message = urlFault(text);
    if (message) context.addIssue({ code: 'custom', message });
  });

const format = z.enum(WEBHOOK_FORMATS);

const webhook = z.object({
  name: z.string(),
  origin: z.string().describe('The rest of the URL is not shown, as it is often a secret'),
  events: z.array(z.string()).nullable().describe('Null for all'),
  format,
  caCertificate: z.string().nullable(),
  savedBy: z.string().describe('Who was shown its secret'),
  savedAt: time,
  waiting: z.int().describe('Events that are not delivered yet'),
  lastDeliveredAt: time.nullable(),
  failingSince: time.nullable(),
  lastError: z.string().nullable(),
  nextAttemptAt: time.nullable(),
  dropped: z.int().describe('Events given up because too many waited, since it was last saved or retried'),
});

export type Webhook = z.output<typeof webhook>;

// A webhook takes records out of certgate, as an archive does. Each route also asks for the role super_admin.
const action = 'audit:Archive';

export const webhookEndpoints = {
  listWebhooks: endpoint({
    method: 'GET',
    path: '/v1/webhooks',
    summary: 'List webhooks by name (super_admin)',
    action,
    query: pageQuery,
    reply: pageOf(webhook),
  }),
  getWebhook: endpoint({
    method: 'GET',
    path: '/v1/webhooks/{name}',
    summary: 'Show a webhook and the state of its deliveries (super_admin)',
    action,
    reply: webhook,
  }),
  putWebhook: endpoint({
    method: 'PUT',
    path: '/v1/webhooks/{name}',
    summary: 'Create or replace a webhook, with a new secret. Events that wait are kept (super_admin)',
    action,
    body: z.strictObject({
      url,
      events: z.array(z.enum(EVENT_PATTERNS)).min(1).max(100).nullish().describe('All unless given'),
      format: format.default('json'),
      caCertificate: caCertificate.nullish().describe('Trusted instead of the public CAs'),
    }),
    reply: webhook.extend({ secret: z.string().describe('Signs the deliveries. Shown only here') }),
  }),
  deleteWebhook: endpoint({
    method: 'DELETE',
    path: '/v1/webhooks/{name}',
    summary: 'Delete a webhook, with the events that wait for it (super_admin)',
    action,
    status: 204,
  }),
  testWebhook: endpoint({
    method: 'POST',
    path: '/v1/webhooks/{name}/test',
    summary: 'Queue a webhook.test event, and try to deliver now (super_admin)',
    action,
    status: 202,
    body: noFields,
    reply: webhook,
  }),
  retryWebhook: endpoint({
    method: 'POST',
    path: '/v1/webhooks/{name}/retry',
    summary: 'Try to deliver now, without waiting for the back-off (super_admin)',
    action,
    status: 202,
    body: z.strictObject({ skip: z.boolean().default(false).describe('Give up the oldest event that waits') }),
    reply: webhook,
  }),
};
