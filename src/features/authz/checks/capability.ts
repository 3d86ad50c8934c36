import { checkEndpoints as api } from '../../../api/checks.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { withinBatchLimit } from '../../../core/plugin/input.js';
import { route } from '../../../core/plugin/json-route.js';
import { JSON_HEADERS, Reply, type Route } from '../../../core/plugin/route.js';
import { volumeDecider } from './decide.js';
import { prefetch, prefetchTogether } from './prefetch.js';
import { resultJson } from './result-json.js';
import { questionOf } from './subjects.js';

function checkRoutes(core: Core): Route[] {
  const { config, replica } = core;
  const prefetched = prefetchTogether(replica);
  return [
    route(api.check, {
      hot: true,
      async answer({ caller, body, now }) {
        const question = questionOf(body, caller.identityId);
        await prefetched(question);
        return new Reply(200, resultJson(volumeDecider(core, caller, now)(question)), JSON_HEADERS);
      },
    }),
    route(api.checkBatch, {
      hot: true,
      bodyLimit: config.maxBatchBodyBytes,
      answer({ caller, body, now }) {
        const checks = withinBatchLimit(config, body.checks, 'checks');
        const questions = checks.map((check, index) => questionOf(check, caller.identityId, index));
        prefetch(replica.entities, questions);
        const results = questions.map(volumeDecider(core, caller, now));
        return new Reply(200, `{"results":[${results.map(resultJson).join()}]}`, JSON_HEADERS);
      },
    }),
  ];
}

export const access: Capability = { open: (core) => ({ routes: checkRoutes(core) }) };
