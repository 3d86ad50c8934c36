import { createHmac } from 'node:crypto';
import { printable } from '../../../api/printable.js';
import type { Webhook } from '../../../api/webhooks.js';
import type { Delivery } from './tables.js';

export interface Message {
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

const SLACK_ESCAPES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
const ZERO_WIDTH_SPACE = '\u200b';

/**
 * Slack reads links and mentions between angle brackets even where formatting is off. Other chat servers that take its
 * format also read a bare @channel and Markdown's links, so those are parted in two.
 */
function slackText(text: string): string {
  return printable(text)
    .replace(/[&<>]/g, (character) => SLACK_ESCAPES[character] ?? '')
    .replace(/(?<![A-Za-z0-9])@|@(?=channel|here|everyone|all\b)/gi, `@${ZERO_WIDTH_SPACE}`)
    .replaceAll('](', `]${ZERO_WIDTH_SPACE}(`);
}

function payloadOf(format: Webhook['format'], { type, time, data: json }: Delivery): object {
  const data: { summary: string; reason?: string | null } = JSON.parse(json);
  if (format === 'json') return { type, timestamp: time.toISOString(), data };
  const text = slackText(`certgate: ${data.summary}${data.reason ? ` Reason: ${data.reason}` : ''}`);
  return { text, mrkdwn: false, parse: 'none', link_names: false, unfurl_links: false, unfurl_media: false };
}

/** Signed as Standard Webhooks 1.0.0 says. The id stays the same on each attempt, and the time is the attempt's. */
export function messageFor(delivery: Delivery, format: Webhook['format'], key: Buffer, now: number): Message {
  const body = JSON.stringify(payloadOf(format, delivery));
  const timestamp = String(Math.floor(now / 1000));
  const signature = createHmac('sha256', key).update(`${delivery.eventId}.${timestamp}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'user-agent': 'certgate',
    'webhook-id': delivery.eventId,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${signature}`,
  };
  return { headers, body };
}
