import { webhookEndpoints as api } from '../../../api/webhooks.js';
import { pageInMemory } from '../../../core/db/listing.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Admitted, Route } from '../../../core/plugin/route.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { Courier } from './courier.js';
import { announceConditions } from './notices.js';
import { trimQueues } from './outbox.js';
import {
  allWebhooks,
  deleteWebhook,
  putWebhook,
  retryWebhook,
  testWebhook,
  webhookNamed,
  webhookWarnings,
} from './webhooks.js';
import { publishEventsOfWrite } from './write-events.js';

/** A webhook hears of everything, whatever Denies its maker has, and makes the server call any address. */
function requireSuperAdmin(unit: UnitOfWork): void {
  if (!actsAsSuperAdmin(unit)) throw forbidden('SUPER_ADMIN_ONLY', 'only a super_admin sees and changes webhooks');
}

function webhookRoutes({ db, replica, write, keyring }: Core): Route[] {
  const admitReader = ({ actor, now }: Admitted) => requireSuperAdmin(new UnitOfWork(replica.entities, db, actor, now));
  const change = <T>({ actor }: Admitted, operation: (unit: UnitOfWork) => Promise<T>) =>
    write(actor, (unit) => {
      requireSuperAdmin(unit);
      return operation(unit);
    });
  return [
    route(api.listWebhooks, {
      async answer(call) {
        admitReader(call);
        return pageInMemory(
          await allWebhooks(db),
          call.query,
          ({ name }) => name,
          (webhook) => webhook,
        );
      },
    }),
    route(api.getWebhook, {
      answer(call) {
        admitReader(call);
        return webhookNamed(db, call.params.name);
      },
    }),
    route(api.putWebhook, {
      answer: (call) =>
        change(call, async (unit) => {
          const secret = await putWebhook(unit, keyring, call.params.name, call.body);
          return { ...(await webhookNamed(unit.tx, call.params.name)), secret };
        }),
    }),
    route(api.deleteWebhook, { answer: (call) => change(call, (unit) => deleteWebhook(unit, call.params.name)) }),
    route(api.testWebhook, {
      async answer(call) {
        await change(call, (unit) => testWebhook(unit, call.params.name));
        return webhookNamed(db, call.params.name);
      },
    }),
    route(api.retryWebhook, {
      async answer(call) {
        await change(call, (unit) => retryWebhook(unit, call.params.name, call.body.skip));
        return webhookNamed(db, call.params.name);
      },
    }),
  ];
}

export const webhooks: Capability = {
  open(core) {
    const courier = new Courier(core);
    return {
      routes: webhookRoutes(core),
      observers: [publishEventsOfWrite],
      jobs: [
        { name: 'deliver events', everyMs: 1000, run: () => courier.dispatch() },
        {
          name: 'announce warnings and expiries',
          everyMs: 30_000,
          exclusive: true,
          run: () => announceConditions(core),
        },
        { name: 'trim the queues of webhooks', everyMs: 600_000, exclusive: true, run: () => trimQueues(core.db) },
      ],
      warnings: () => webhookWarnings(core.db),
      stop: () => courier.stop(),
    };
  },
};
