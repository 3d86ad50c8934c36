import { sql } from 'kysely';
import type { Visibility } from '../../../core/callers/visibility.js';
import type { Core } from '../../../core/plugin/core.js';
import { forEachInSlices, nextSlice } from '../../../core/writes/time-slices.js';
import { attachedPolicyIds, statementsOf } from '../../../policy/decide/evaluator.js';
import type { Companion, Inventory, Listing, ResourceType } from '../../../policy/documents/analysis/inventory.js';
import type { ListAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { PolicyRecord } from '../../../policy/model/records.js';
import { volumeResource } from '../../../policy/model/resources.js';
import { BUILT_IN_ROLES } from '../../../policy/model/roles.js';
import { catalogResource, catalogRows } from '../catalogs/catalogs.js';
import { poolsOf } from '../catalogs/pools.js';
import { tablesOf } from '../catalogs/tables.js';
import { isGroup, visibleHolders } from './attachments.js';
import type { Surroundings } from './validate.js';

// What a document is compared with on a server. It is only what the caller could list anyway, so a warning reads the
// same whether something does not exist or is hidden from them.

/** Works each answer out once. */
function remembered<Key, Answer>(work: (key: Key) => Promise<Answer>): (key: Key) => Promise<Answer> {
  const answers = new Map<Key, Promise<Answer>>();
  return (key) => {
    const answer = answers.get(key) ?? work(key);
    answers.set(key, answer);
    return answer;
  };
}

function inventoryFor(core: Core, visibility: Visibility): Inventory {
  const { entities, caller } = visibility;

  /** Takes a step for each item that `action` lists, and says whether those are all. Undefined if it lists none. */
  async function visit<T>(
    type: ResourceType,
    action: ListAction,
    items: Iterable<T>,
    nameOf: (item: T) => string,
    step: (item: T, name: string) => unknown,
  ) {
    if (!visibility.scope(action).reaches(type)) return undefined;
    const visible = visibility.listed(action);
    await forEachInSlices(caller.identityId, items, (item) => {
      const name = nameOf(item);
      if (visible?.(type + name) ?? true) step(item, name);
    });
    return { complete: visible === undefined };
  }

  async function list<T>(type: ResourceType, action: ListAction, items: Iterable<T>, nameOf: (item: T) => string) {
    const names: string[] = [];
    const visited = await visit(type, action, items, nameOf, (_, name) => names.push(name));
    return visited && { ...visited, names };
  }

  const byName = ({ name }: { name: string }) => name;
  const byId = ({ id }: { id: string }) => id;
  const listings: Record<ResourceType, (type: ResourceType) => Promise<Listing | undefined>> = {
    'volume:': (type) =>
      list(type, 'storage:ListVolumes', entities.volumes.values(), (volume) =>
        volumeResource(entities, volume).slice(type.length),
      ),
    'volumegroup:': (type) => list(type, 'storage:ListVolumeGroups', entities.volumeGroups.values(), byName),
    'identity:': (type) => list(type, 'iam:ListIdentities', entities.identities.values(), byName),
    'group:': (type) => list(type, 'iam:ListGroups', entities.groups.values(), byName),
    'policy:': (type) => list(type, 'iam:ListPolicies', entities.policies.values(), byName),
    'role:': (type) => list(type, 'iam:ListRoles', [...BUILT_IN_ROLES.values(), ...entities.roles.values()], byId),
    'source:': async (type) =>
      list(type, 'iam:ListSources', (await sql<{ id: string }>`select id from sources`.execute(core.db)).rows, byId),
    'catalog:': (type) => list(type, 'sql:ListCatalogs', catalogRows.in(entities).values(), byId),
  };

  const attributes = remembered(async (type: 'identity:') => {
    const values = new Map<string, Set<string>>();
    const visited = await visit(type, 'iam:ListIdentities', entities.identities.values(), byName, (identity) => {
      for (const [key, value] of Object.entries(identity.attributes)) {
        values.set(key.toLowerCase(), (values.get(key.toLowerCase()) ?? new Set<string>()).add(value));
      }
    });
    return visited && values;
  });

  return {
    names: remembered((type) => listings[type](type)),
    attributes: () => attributes('identity:'),
    // No route lists a catalog's tables, so they are known only to whoever may give the catalog its database.
    tables: remembered(async (name) => {
      const catalog = catalogRows.in(entities).get(name);
      const mayKnow = visibility.scope('sql:PutCatalog').allows(catalogResource(name));
      return catalog && mayKnow ? tablesOf(poolsOf(core).of(catalog), name) : undefined;
    }),
  };
}

function policiesOfAll(entities: Entities, holders: ReturnType<typeof visibleHolders>): string[] {
  let shared: readonly string[] | undefined;
  for (const holder of holders) {
    const ids = isGroup(holder) ? holder.policyIds : attachedPolicyIds(entities, holder);
    shared = shared?.filter((id) => ids.includes(id)) ?? ids;
  }
  return [...(shared ?? [])];
}

function companionsOf(visibility: Visibility, policy: PolicyRecord): Companion[] {
  const { entities } = visibility;
  const readable = ({ name }: PolicyRecord) => visibility.scope('iam:GetPolicy').allows(`policy:${name}`);
  if (!readable(policy)) return [];
  const ids = policiesOfAll(entities, visibleHolders(visibility, 'iam:GetPolicy', policy));
  const others = ids.flatMap((id) => (id === policy.id ? [] : (entities.policies.get(id) ?? []))).filter(readable);
  return others.flatMap((other) => {
    try {
      return [{ name: other.name, statements: statementsOf(other) }];
    } catch {
      // Linting that policy reports it.
      return [];
    }
  });
}

/** Gives the surroundings of any number of documents, each by the stored policy that it is or would replace. */
export function surroundingsFor(core: Core, visibility: Visibility): (policy?: PolicyRecord) => Surroundings {
  const shared = {
    now: visibility.now,
    inventory: inventoryFor(core, visibility),
    pause: () => nextSlice(visibility.caller.identityId),
  };
  return (policy) => ({ ...shared, companions: policy ? companionsOf(visibility, policy) : [] });
}
