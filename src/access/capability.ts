import { checkEndpoints as api } from '../api/checks.js';
import type { Capability, Core } from '../server/core.js';
import { withinBatchLimit } from '../server/input.js';
import { route } from '../server/json-route.js';
import type { Route } from '../server/route.js';
import { volumeDecider } from './decide.js';

function checkRoutes(core: Core): Route[] {
  const { config } = core;
  return [
    route(api.check, { answer: ({ caller, body, now }) => volumeDecider(core, caller, now)(body) }),
    route(api.checkBatch, {
      bodyLimit: config.maxBatchBodyBytes,
      answer: ({ caller, body, now }) => ({
        results: withinBatchLimit(config, body.checks, 'checks').map(volumeDecider(core, caller, now)),
      }),
    }),
  ];
}

export const access: Capability = { open: (core) => ({ routes: checkRoutes(core) }) };
