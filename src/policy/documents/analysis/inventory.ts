import type { DocumentStatement } from '../compile.js';

/** A fault in a document, or something that is valid and is probably not what its author meant. */
export interface Remark {
  readonly path: string;
  readonly message: string;
}

/** The names of one kind that the author may see. A warning is worked out from these alone, and so tells no more. */
export interface Listing {
  readonly names: readonly string[];
  /** False if there may be others, which the author may not see. */
  readonly complete: boolean;
}

export const RESOURCE_TYPES = [
  'volume:',
  'volumegroup:',
  'identity:',
  'group:',
  'policy:',
  'role:',
  'source:',
  'catalog:',
] as const;

export type ResourceType = (typeof RESOURCE_TYPES)[number];

/** What exists on a server. Each question gives undefined where the author may not ask it. */
export interface Inventory {
  /** Without the type, so a volume is `GROUP/VOLUME`. */
  names(type: ResourceType): Promise<Listing | undefined>;
  /** The values that identities have, by the attribute's name in lower case. */
  attributes(): Promise<ReadonlyMap<string, ReadonlySet<string>> | undefined>;
  /** The columns of each `catalog.schema.table` in a registered catalog. */
  tables(catalog: string): Promise<ReadonlyMap<string, readonly string[]> | undefined>;
}

/** Another policy that everyone who has this one has too. */
export interface Companion {
  readonly name: string;
  readonly statements: readonly DocumentStatement[];
}

/** Where a document is analysed. Without an inventory, only what the document itself shows is found. */
export interface Setting {
  readonly now: number;
  readonly inventory?: Inventory | undefined;
  readonly companions?: readonly Companion[];
  /** Called between steps, with the work of the last. It lets other work run, and says whether to go on. */
  proceed(comparisons: number): Promise<boolean>;
}

const COMPARISONS_IN_A_STEP = 5000;

/** The first item that passes. Gives `fallback` if the analysis has to stop before the search is over. */
export async function search<T, Fallback>(
  setting: Setting,
  items: readonly T[],
  passes: (item: T) => boolean,
  fallback: Fallback,
): Promise<T | Fallback | undefined> {
  for (let start = 0; start < items.length; start += COMPARISONS_IN_A_STEP) {
    const step = items.slice(start, start + COMPARISONS_IN_A_STEP);
    if (!(await setting.proceed(step.length))) return fallback;
    const found = step.find(passes);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Whether it is certain that no item passes. */
export async function nonePasses<T>(setting: Setting, items: readonly T[], passes: (item: T) => boolean) {
  return (await search(setting, items, passes, true)) === undefined;
}

export const suggesting = (meant: string | undefined) => (meant === undefined ? '' : `; did you mean "${meant}"?`);
