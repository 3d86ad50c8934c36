import { EVENT_TYPES, patternsFor, WEBHOOK_FORMATS } from '../../api/webhook-events.js';
import type { Webhook } from '../../api/webhooks.js';
import { api } from '../api.js';
import { useApi } from '../data.js';
import { Action } from '../parts/actions.js';
import { Empty, Loaded } from '../parts/feedback.js';
import { Checks, Field, Select, TextArea } from '../parts/fields.js';
import { Card, Page } from '../parts/layout.js';
import { Table } from '../parts/tables.js';
import { Badge, Secrets, Tags, When } from '../parts/values.js';

const subscribedBy = (events: readonly string[] | null | undefined) =>
  EVENT_TYPES.filter((type) => !events || patternsFor(type).some((pattern) => events.includes(pattern)));

function Save({ webhook, taken = [] }: { webhook?: Webhook; taken?: readonly string[] }) {
  return (
    <Action
      label={webhook ? 'Replace' : 'New webhook'}
      title={webhook ? `Replace the webhook ${webhook.name}` : 'New webhook'}
      primary={!webhook}
      act={async ({ text, given, all }) => {
        const name = webhook?.name ?? text('name').trim();
        if (taken.includes(name)) throw new Error(`There is already a webhook "${name}". Use Replace in its row.`);
        const events = all('events');
        if (events.length === 0) throw new Error('Choose at least one event.');
        return api.putWebhook({
          name,
          url: text('url').trim(),
          format: given<Webhook['format']>('format'),
          events: events.length === EVENT_TYPES.length ? undefined : events,
          caCertificate: given('caCertificate'),
        });
      }}
      result={({ secret }) => <Secrets of={{ 'Signing secret': secret }} />}
    >
      {webhook ? <p>It gets a new secret. Events that wait are kept.</p> : <Field label="Name" name="name" required />}
      <Field
        label="URL"
        name="url"
        type="url"
        required
        placeholder={`${webhook?.origin ?? 'https://hooks.example.org'}/…`}
      />
      <Select label="Format" name="format" options={WEBHOOK_FORMATS} defaultValue={webhook?.format} />
      <Checks label="Events" name="events" options={EVENT_TYPES} chosen={subscribedBy(webhook?.events)} />
      <TextArea
        label="The receiver's CA, in PEM (optional)"
        name="caCertificate"
        defaultValue={webhook?.caCertificate ?? ''}
      />
    </Action>
  );
}

function Deliveries({ waiting, lastError, lastDeliveredAt, dropped }: Webhook) {
  return (
    <>
      {(lastError || lastDeliveredAt) && <Badge>{lastError ? 'failed' : 'ok'}</Badge>} {waiting.toLocaleString()}{' '}
      waiting
      {lastError && <div className="muted">At the last try, {lastError}.</div>}
      {dropped > 0 && <div className="muted">{dropped.toLocaleString()} were given up.</div>}
    </>
  );
}

function Buttons(webhook: Webhook) {
  const { name, lastError, dropped } = webhook;
  return (
    <>
      {lastError || dropped > 0 ? (
        <Action
          label="Retry"
          title={`Retry ${name}`}
          act={({ given }) => api.retryWebhook({ name, skip: !!given('skip') })}
        >
          <Checks
            label="If the receiver will never take it"
            name="skip"
            options={['Give up the oldest event']}
            chosen={[]}
          />
        </Action>
      ) : (
        <Action label="Test" title={`Test ${name}`} act={() => api.testWebhook({ name })}>
          <p>This sends an event of the type webhook.test.</p>
        </Action>
      )}
      <Save webhook={webhook} />
      <Action label="Delete" title={`Delete ${name}`} danger act={() => api.deleteWebhook({ name })}>
        <p>The events that wait for it are lost.</p>
      </Action>
    </>
  );
}

export function Webhooks() {
  const query = useApi('listWebhooks', {}, { everyMs: 3000 });
  return (
    <Page
      title="Webhooks"
      about="Tell a chat room or another system what waits for an answer, and what went wrong."
      actions={<Save taken={query.data?.items.map(({ name }) => name)} />}
    >
      <Card>
        <Loaded query={query}>
          {({ items }) => (
            <Table
              rows={items.map((webhook) => ({ ...webhook, id: webhook.name }))}
              columns={{
                Name: ({ name }) => name,
                To: ({ origin, format }) => `${origin} (${format})`,
                Events: ({ events }) => (events ? <Tags of={events} /> : 'all'),
                Deliveries: (webhook) => <Deliveries {...webhook} />,
                'Last delivery': ({ lastDeliveredAt }) => <When at={lastDeliveredAt} />,
                Actions: (webhook) => <Buttons {...webhook} />,
              }}
              empty={<Empty command="certgate webhook put NAME --to URL">There is no webhook yet.</Empty>}
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}
