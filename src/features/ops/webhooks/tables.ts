import type { Generated } from 'kysely';
import type { Webhook } from '../../../api/webhooks.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { seal, unseal } from '../../../core/db/sealing.js';

export interface WebhookTable {
  id: string;
  name: string;
  origin: string;
  /** Its `Destination`. */
  sealed: string;
  events: string[] | null;
  format: Webhook['format'];
  caCertificate: string | null;
  savedBy: string;
  savedAt: Date;
  // The rest is the state of its deliveries. Those times are the database's, on which all nodes agree.
  lastDeliveredAt: Date | null;
  failures: Generated<number>;
  failingSince: Date | null;
  lastError: string | null;
  nextAttemptAt: Date | null;
  dropped: Generated<number>;
  /** Only the holder of the lease delivers. */
  leaseId: string | null;
  leasedUntil: Date | null;
}

/** An event that one webhook has yet to take. */
export interface Delivery {
  webhookId: string;
  position: number;
  eventId: string;
  type: string;
  time: Date;
  /** JSON, kept as text so that each attempt sends the same bytes. */
  data: string;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    webhooks: WebhookTable;
    webhookDeliveries: Delivery;
    /** The lasting conditions that a webhook has been told of. */
    webhookNotices: { webhookId: string; key: string; forgetAt: Date };
  }
}

/** The URL is sealed too, since Slack's is all that it takes to post there. */
export interface Destination {
  readonly url: string;
  /** In base64. */
  readonly key: string;
}

export function sealDestination(keyring: Keyring, id: string, destination: Destination): string {
  return seal(keyring.data, `webhooks/${id}`, JSON.stringify(destination));
}

export function openDestination(keyring: Keyring, { id, sealed }: Pick<WebhookTable, 'id' | 'sealed'>): Destination {
  return JSON.parse(unseal(keyring.data, `webhooks/${id}`, sealed).toString());
}
