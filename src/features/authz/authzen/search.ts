import { hash } from 'node:crypto';
import type { AuthzenPage } from '../../../api/authzen.js';
import type { Caller } from '../../../core/callers/caller.js';
import { questionFaults } from '../../../core/callers/questions.js';
import { invalid } from '../../../core/errors/refusal.js';
import { attachedPolicyIds } from '../../../policy/decide/evaluator.js';
import { canonicalResource, SQL_VERBS } from '../../../policy/documents/names.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type IdentityRecord, PERMISSIONS } from '../../../policy/model/records.js';
import { unreviewable } from '../reviews/review.js';
import { type Pause, scanPage } from '../reviews/scan.js';
import { type Asked, answer, prefixOf, VOLUME, volumeIn } from './evaluate.js';

interface Named {
  readonly name: string;
}

const MAX_RESULTS = 1000;

const named = (names: readonly string[]): Named[] => [...new Set(names)].map((name) => ({ name }));

function textsUnder(value: unknown, keys: readonly string[]): string[] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) =>
    keys.includes(key) ? [inner].flat().filter((text) => typeof text === 'string') : textsUnder(inner, keys),
  );
}

/** Only volumes are registered here. Of anything else, we know what the subject's documents name without a pattern. */
function namedInDocuments(entities: Entities, identity: IdentityRecord | undefined, keys: readonly string[]): string[] {
  const documents = (identity ? attachedPolicyIds(entities, identity) : []).map(
    (id) => entities.policies.get(id)?.document,
  );
  return textsUnder(documents, keys).filter((text) => !/[*?]|\$\{/.test(text));
}

export function candidateResources(
  entities: Entities,
  identity: IdentityRecord | undefined,
  type: string,
): Iterable<Named> {
  if (type === VOLUME) return entities.volumes.values();
  const prefix = prefixOf(type);
  const resources = namedInDocuments(entities, identity, ['Resource', 'resources']).map(canonicalResource);
  return named(
    resources.filter((resource) => resource.startsWith(prefix)).map((resource) => resource.slice(prefix.length)),
  );
}

export function candidateActions(entities: Entities, identity: IdentityRecord | undefined, type: string): Named[] {
  if (type === VOLUME) return named(PERMISSIONS);
  return named(type === 'table' ? SQL_VERBS : namedInDocuments(entities, identity, ['Action', 'actions']));
}

/** A search finds what is allowed, among what the caller may ask about. */
export function matcherFor(entities: Entities, caller: Caller, now: number): (asked: Asked) => boolean {
  const faultOf = questionFaults(entities, caller, 'authz:Check', now);
  return (asked) => {
    const { allowed, reason, policy } = answer(entities, asked, now).decision;
    if (reason === 'EVALUATION_ERROR' && policy?.type === 'session') throw unreviewable();
    const fault = allowed ? faultOf(asked.identity, volumeIn(asked.resource)) : undefined;
    if (fault?.code === 'EVALUATION_ERROR') throw unreviewable();
    return allowed && !fault;
  };
}

/** One page of the candidates that `match` takes. A token carries its page's size, and fits only the same question. */
export async function search<R extends Named, Item>(
  { page, ...question }: { readonly page?: AuthzenPage },
  candidates: Iterable<R>,
  match: (candidate: R) => Item | undefined,
  pause: Pause,
): Promise<{ page: { next_token: string; count: number }; results: Item[] }> {
  const asked = hash('sha256', JSON.stringify(question)).slice(0, 16);
  const [, tokenAsked, tokenLimit, cursor] = /^(\w+)\.(\d+)\.([\w-]+)$/.exec(page?.token ?? '') ?? [];
  const limit = Math.min(page?.limit ?? Number(tokenLimit ?? MAX_RESULTS), MAX_RESULTS);
  if (page?.token && (tokenAsked !== asked || Number(tokenLimit) !== limit)) {
    throw invalid('INVALID_CURSOR', 'page.token: must be a next_token from this same request');
  }
  const { items, nextCursor } = await scanPage(candidates, { limit, cursor }, match, pause);
  return {
    page: { next_token: nextCursor ? `${asked}.${limit}.${nextCursor}` : '', count: items.length },
    results: items,
  };
}
