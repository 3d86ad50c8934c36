import { randomBytes } from 'node:crypto';
import { showTime } from '../../../api/fields.js';
import { loginEndpoints as api } from '../../../api/logins.js';
import { Refusal } from '../../../core/errors/refusal.js';
import { networkOf } from '../../../core/plugin/address.js';
import type { Core } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import type { Route } from '../../../core/plugin/route.js';
import { oidcOf, sourceOfType } from '../sources/connectors.js';
import type { PendingDeviceLogin } from '../sources/oidc/device-flow.js';
import { askSource, proveAtProvider } from '../sources/proof.js';
import { logIn, wantedBy } from './log-in.js';
import { inSession } from './provider-sessions.js';
import { limitStarts, unfinishedLogins } from './unfinished.js';

/** RFC 8628 section 3.5. */
const SLOW_DOWN_SECONDS = 5;

export function deviceRoutes(core: Core): Route[] {
  const unfinished = unfinishedLogins<PendingDeviceLogin>(core, 'device');
  const limit = limitStarts();
  const sourceNamed = (name: string) => sourceOfType(core.replica.entities, name, 'oidc');
  return [
    route(api.startDeviceLogin, {
      async answer({ body, request }) {
        const source = sourceNamed(body.source);
        await limit(networkOf(request.address));
        const { answer } = await askSource(core, source, () => oidcOf(core, source).startDeviceLogin());
        const { pending, ...shown } = answer;
        const intervalSeconds = Math.min(Math.max(1, Math.ceil(shown.intervalSeconds)), 3600);
        const handle = `cgdl_${randomBytes(32).toString('hex')}`;
        await unfinished.keep(handle, { source: source.id, pending }, intervalSeconds);
        return { ...shown, handle, intervalSeconds, expiresAt: showTime(pending.expiresAt) };
      },
    }),
    route(api.pollDeviceLogin, {
      async answer({ body, request }) {
        const { handle } = body;
        const wanted = wantedBy(body);
        const { source: name, pending, intervalSeconds } = await unfinished.poll(handle);
        const source = sourceNamed(name);
        const ask = () => oidcOf(core, source).pollDeviceLogin(pending);
        const { answer, during } = await askSource(core, source, ask).catch(async (error: unknown) => {
          // A provider that is down may be back by the next poll.
          if (error instanceof Refusal && error.kind !== 'unavailable') await unfinished.drop(handle);
          throw error;
        });
        if (answer.status !== 'done') {
          const more = answer.status === 'slowDown' ? SLOW_DOWN_SECONDS : 0;
          if (more > 0) await unfinished.slowDown(handle, more);
          return { status: 'pending' as const, intervalSeconds: intervalSeconds + more };
        }
        await unfinished.take(handle);
        const proved = await proveAtProvider(core, source, answer, during, request.address);
        const onBegun = inSession(source, answer.session);
        return { status: 'done' as const, ...(await logIn(core, proved, { ...wanted, onBegun })) };
      },
    }),
  ];
}
