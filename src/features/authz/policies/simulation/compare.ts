import type { AccessChange } from '../../../../api/policies.js';
import { VOLUME_ACTIONS } from '../../../../policy/decide/volume-access.js';
import { atItsWidest, resourcePrefixes, variesByRequest } from '../../../../policy/documents/bounds.js';
import type { DocumentStatement } from '../../../../policy/documents/compile.js';
import type { Key } from '../../../../policy/documents/keys.js';
import type { Facts } from '../../../../policy/documents/statement.js';
import { type IdentityRecord, PERMISSIONS, type Permission } from '../../../../policy/model/records.js';
import type { Placed } from './volume-index.js';
import type { World } from './worlds.js';

export type Change = Omit<AccessChange, 'identity'>;

/** What a proposal does to one set of attached policies. */
export interface Difference {
  /** The statements about volumes that come or go. Access can change only where one of them applies. */
  readonly changed: readonly DocumentStatement[];
  /** All that the statements about volumes read of an identity. */
  readonly keys: readonly Key[];
  /** One of them reads the context or the time of a request. */
  readonly varies: boolean;
}

/** One identity in each world. */
export interface Twins {
  readonly before: IdentityRecord;
  readonly after: IdentityRecord;
  readonly facts: Facts;
}

const RANK = { denied: 0, conditional: 1, allowed: 2 };

export function differenceOf(before: DocumentStatement[], after: DocumentStatement[]): Difference {
  const aboutVolumes = (statement: DocumentStatement) =>
    Object.values(VOLUME_ACTIONS).some((action) => statement.coversAction(action));
  const [was, is] = [before.filter(aboutVolumes), after.filter(aboutVolumes)];
  const missingFrom = (others: DocumentStatement[]) => {
    const meanings = new Set(others.map(({ key }) => key));
    return ({ key }: DocumentStatement) => !meanings.has(key);
  };
  const keys = [...was, ...is].flatMap(({ parts }) => parts.keys);
  const read = keys.filter((key) => !variesByRequest(key));
  return {
    changed: [...was.filter(missingFrom(is)), ...is.filter(missingFrom(was))].map(atItsWidest),
    keys: [...new Map(read.map((key) => [key.name.toLowerCase(), key])).values()],
    varies: read.length < keys.length,
  };
}

export function prefixesReached({ changed }: Difference, facts: Facts): string[] {
  return changed.flatMap((statement) => resourcePrefixes(statement, facts));
}

function mayApply(statement: DocumentStatement, resource: string, facts: Facts): boolean {
  try {
    return statement.coversResource(resource, facts) && statement.conditionHolds(facts);
  } catch {
    return true;
  }
}

export function changesOn(
  worlds: { readonly before: World; readonly after: World },
  { changed, varies }: Difference,
  twins: Twins,
  { volume, resource }: Placed,
  permissions: readonly Permission[] = PERMISSIONS,
): Change[] {
  const applying = changed.filter((statement) => mayApply(statement, resource, twins.facts));
  const changes: Change[] = [];
  for (const permission of permissions) {
    if (!applying.some((statement) => statement.coversAction(VOLUME_ACTIONS[permission]))) continue;
    const before = worlds.before.access(twins.before, volume, permission, varies);
    const after = worlds.after.access(twins.after, volume, permission, varies);
    if (before === after && after !== 'conditional') continue;
    const change = before === after ? 'altered' : RANK[after] > RANK[before] ? 'gain' : 'loss';
    changes.push({ volume: volume.name, permission, change, before, after });
  }
  return changes;
}
