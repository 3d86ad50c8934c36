import type { StatementParts } from '../compile.js';
import type { Field } from '../fields.js';
import { hasType } from '../names.js';
import { mayStartWith, type ResourcePattern, reachesTables } from '../resources.js';
import { DOMAINS, type Domain, domainsOf, unknownAction, volumeActionFor } from './actions.js';
import { RESOURCE_TYPES, type Remark, suggesting } from './inventory.js';
import { nearest, skeleton } from './near-miss.js';

// Whether a statement's actions are ever asked about its resources.

function couldBeVolume(pattern: ResourcePattern): boolean {
  const { outline } = pattern;
  if (outline.split('/').length > 2) return false;
  return /[*?\0]/.test(outline) ? mayStartWith(pattern, 'volume:') : /^volume:[^/]+\/[^/]+$/.test(outline);
}

const isAboutVolumes = ({ outline }: ResourcePattern) => outline.startsWith('volume:');

const FITS: Readonly<Record<Domain, (pattern: ResourcePattern) => boolean>> = {
  volume: couldBeVolume,
  table: reachesTables,
  api: (pattern) => RESOURCE_TYPES.some((type) => mayStartWith(pattern, type)),
  other: (pattern) => !isAboutVolumes(pattern),
};

/** The pattern with its type spelt as certgate spells it, if it is close to one. */
function withTypeMended({ value, outline }: ResourcePattern): string | undefined {
  if (!hasType(outline)) return undefined;
  const colon = value.indexOf(':') + 1;
  const written = value.slice(0, colon);
  const type = /^(?:user|machine)s?:$/i.test(written) ? 'identity:' : nearest(written, RESOURCE_TYPES, 2);
  return type && type !== written ? type + value.slice(colon).trimStart() : undefined;
}

function asVolumePattern(pattern: ResourcePattern): string | undefined {
  const text = withTypeMended(pattern) ?? pattern.value;
  const [, type = '', path = ''] = /^([^.:]*:)?\/?(.*)$/s.exec(text) ?? [];
  const [group, volume] = path.split('/');
  if (!['', 'volume:', 'volumegroup:'].includes(type) || !group) return undefined;
  const meant = `volume:${group}/${volume || '*'}`;
  return meant === pattern.value ? undefined : meant;
}

function misfit(pattern: ResourcePattern, domains: ReadonlySet<Domain>): string {
  const { value, outline } = pattern;
  if (domains.has('volume')) {
    const meant = asVolumePattern(pattern);
    return `"${value}" matches no volume, which is written volume:GROUP/VOLUME${suggesting(meant)}`;
  }
  if (domains.has('api')) {
    const advice = hasType(outline)
      ? suggesting(withTypeMended(pattern))
      : `; begin it with a type, as in "identity:${value}"`;
    return `"${value}" matches nothing that API actions are about${advice}`;
  }
  if (!domains.has('table'))
    return `"${value}" is about volumes, whose actions are volume:Read, volume:Write and volume:Delete`;
  const [, container] = /^(?:catalog|data:catalog|data:schema|schema):(.+)$/.exec(value) ?? [];
  const meant = container ? `${container}.*` : /^table:(.+)$/.exec(value)?.[1];
  return `"${value}" matches no table, which is written CATALOG.SCHEMA.TABLE${suggesting(meant)}`;
}

function isAskedAbout(action: Field, resources: readonly ResourcePattern[]): boolean {
  return domainsOf(action).some((domain) => resources.some(FITS[domain]));
}

/** For a word such as `delete`, which is the SQL verb, beside a volume. */
function wordForVolumeAction(action: Field, resources: readonly ResourcePattern[]): string | undefined {
  const isOwn = domainsOf(action).some((domain) => domain === 'volume' || domain === 'api');
  if (isOwn || !resources.some(isAboutVolumes) || isAskedAbout(action, resources)) return undefined;
  const meant = volumeActionFor(action);
  return meant && `"${action.value}" is never asked about a volume${suggesting(meant)}`;
}

function resourceFault(pattern: ResourcePattern, domains: ReadonlySet<Domain>): string | undefined {
  const mended = withTypeMended(pattern);
  // Another service may have a type that is close to one of certgate's, but hardly one that differs only in case.
  const isSlip = mended && (!domains.has('other') || skeleton(mended) === skeleton(pattern.value));
  if (isSlip && !mended.startsWith('volume:') && !(domains.has('volume') && domains.size === 1)) {
    return `"${pattern.value}" has no type that certgate knows${suggesting(mended)}`;
  }
  if (isSlip || (isAboutVolumes(pattern) && !couldBeVolume(pattern))) return misfit(pattern, new Set(['volume']));
  return [...domains].some((domain) => FITS[domain](pattern)) ? undefined : misfit(pattern, domains);
}

function remarksOn<Part extends Field>(parts: readonly Part[], fault: (part: Part) => string | undefined): Remark[] {
  return parts.flatMap((part) => {
    const message = fault(part);
    return message ? [{ path: part.path, message }] : [];
  });
}

/** A slip in an action is not blamed on the resources as well, nor the other way round. */
export function misfitsIn({ actions, notAction, resources, notResource }: StatementParts): Remark[] {
  const ofActions = remarksOn(actions, (action) => unknownAction(action) ?? wordForVolumeAction(action, resources));
  const domains = new Set(notAction || ofActions.length > 0 ? DOMAINS : actions.flatMap(domainsOf));
  const remarks = [...ofActions, ...remarksOn(resources, (pattern) => resourceFault(pattern, domains))];
  if (remarks.length > 0 || notAction || notResource) return remarks;
  return remarksOn(actions, (action) =>
    isAskedAbout(action, resources)
      ? undefined
      : `"${action.value}" is never asked about any of this statement's resources`,
  );
}
