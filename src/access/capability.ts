import { checkEndpoints as api } from '../api/checks.js';
import type { Capability, Core } from '../server/core.js';
import { withinBatchLimit } from '../server/input.js';
import { route } from '../server/json-route.js';
import { JSON_HEADERS, Reply, type Route } from '../server/route.js';
import { volumeDecider } from './decide.js';
import { prefetch } from './prefetch.js';
import { resultJson } from './result-json.js';

function checkRoutes(core: Core): Route[] {
  const { config, replica } = core;
  return [
    route(api.check, {
      hot: true,
      answer: ({ caller, body, now }) =>
        new Reply(200, resultJson(volumeDecider(core, caller, now)(body)), JSON_HEADERS),
    }),
    route(api.checkBatch, {
      hot: true,
      bodyLimit: config.maxBatchBodyBytes,
      answer({ caller, body, now }) {
        const checks = withinBatchLimit(config, body.checks, 'checks');
        prefetch(replica.directory, checks);
        const results = checks.map(volumeDecider(core, caller, now));
        return new Reply(200, `{"results":[${results.map(resultJson).join()}]}`, JSON_HEADERS);
      },
    }),
  ];
}

export const access: Capability = { open: (core) => ({ routes: checkRoutes(core) }) };
