import { z } from 'zod';
import {
  type ApplyProgress,
  applyEndpoints,
  configItems,
  configOf,
  type Item,
  MAX_CONFIG_OBJECTS,
  SECTIONS,
  type Section,
} from '../../../api/apply.js';
import { firstFault } from '../../../api/schema-fault.js';
import { invalid, tooLarge } from '../../../core/errors/refusal.js';
import { forEachPaced, pacer } from '../../../core/writes/time-slices.js';
import { DocumentError } from '../../../policy/documents/error.js';
import { foldName } from '../../../policy/model/names.js';
import { compileForSaving } from '../policies/validate.js';

const unread = Object.fromEntries(SECTIONS.map((section) => [section, z.unknown()])) as Record<Section, z.ZodUnknown>;

/** The body of an apply with its items left unread, since reading them all at once would hold up checks. */
export const outline = applyEndpoints.apply.body.extend({ config: configOf(unread) });

type Outline = z.output<typeof outline>['config'];

export type Configuration = { readonly [S in Exclude<Section, 'policies'>]: readonly Item<S>[] } & {
  readonly name: string | undefined;
  readonly policies: readonly {
    readonly name: string;
    readonly checked: Awaited<ReturnType<typeof compileForSaving>>;
  }[];
};

/** How a refusal begins, so that a client can find the place in its file. */
export const pathOf = (section: Section, index: number): string => `config.${section}[${index}]`;

/** The form in which the names of a section are unique. Grants and memberships may be repeated. */
const NAME_KEYS: Partial<Record<Section, (name: string) => string>> = {
  roles: foldName,
  policies: foldName,
  volumeGroups: String,
  volumes: String,
  identities: foldName,
  groups: foldName,
};

function requireWithinLimit(config: Outline, items: number): void {
  const lengthOf = (list: unknown) => (Array.isArray(list) ? list.length : 0);
  const entriesOf = (holder: unknown) => lengthOf(Object(holder).members) + lengthOf(Object(holder).policies);
  const holders = [...(config.groups ?? []), ...(config.identities ?? [])];
  const objects = holders.reduce<number>((sum, holder) => sum + entriesOf(holder), items);
  if (objects <= MAX_CONFIG_OBJECTS) return;
  throw tooLarge(
    'CONFIG_TOO_LARGE',
    `config: it has ${objects} objects, and ${MAX_CONFIG_OBJECTS} are allowed; split it, and give each part its own name`,
  );
}

async function readSection<S extends Section>(
  config: Outline,
  section: S,
  progress: ApplyProgress,
): Promise<Item<S>[]> {
  const items: Item<S>[] = [];
  const names = new Set<string>();
  await forEachPaced('apply', config[section] ?? [], (written) => {
    const result = configItems[section].safeParse(written);
    if (!result.success) {
      for (const issue of result.error.issues) issue.path.unshift('config', section, items.length);
      throw invalid('INVALID_REQUEST', firstFault(result.error, 'config').problem);
    }
    const { name } = Object(result.data);
    const key = NAME_KEYS[section]?.(name);
    if (key !== undefined && names.has(key)) {
      throw invalid('INVALID_REQUEST', `${pathOf(section, items.length)}: "${name}" is given twice; keep one`);
    }
    if (key !== undefined) names.add(key);
    items.push(result.data as Item<S>);
    progress.done++;
  });
  return items;
}

async function compileAll(items: readonly Item<'policies'>[]): Promise<Configuration['policies']> {
  const [policies, pause] = [[] as Configuration['policies'][number][], pacer('apply')];
  for (const [index, { name, document }] of items.entries()) {
    const checked = await compileForSaving(document).catch((error: unknown) => {
      if (!(error instanceof DocumentError)) throw error;
      const path = [`${pathOf('policies', index)}.document`, error.path].filter(Boolean).join('.');
      throw new DocumentError(path, error.problem);
    });
    policies.push({ name, checked });
    await pause();
  }
  return policies;
}

/** Checks all that can be checked without the revision lock. */
export async function readConfiguration(config: Outline, progress: ApplyProgress): Promise<Configuration> {
  progress.total = SECTIONS.reduce((sum, section) => sum + (config[section]?.length ?? 0), 0);
  requireWithinLimit(config, progress.total);
  const read = <S extends Section>(section: S) => readSection(config, section, progress);
  return {
    name: config.name,
    roles: await read('roles'),
    policies: await compileAll(await read('policies')),
    volumeGroups: await read('volumeGroups'),
    volumes: await read('volumes'),
    identities: await read('identities'),
    groups: await read('groups'),
    memberships: await read('memberships'),
    accessPolicies: await read('accessPolicies'),
  };
}
