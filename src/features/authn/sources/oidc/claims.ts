import type { OidcSettings } from '../../../../api/source-settings.js';
import { type Person, readAttributes, SourceError } from '../person.js';
import { presetOf } from './presets.js';

export type Claims = Readonly<Record<string, unknown>>;
export type IdClaims = Claims & { readonly iss: string; readonly sub: string };

/** An issuer has no fragment, so no two pairs give the same text. */
export const externalIdOf = ({ iss, sub }: IdClaims): string => `${iss}#${sub}`;

/** A dot may step into an object, or belong to a name such as https://example.org/groups. */
function lookUp(holder: unknown, path: string): unknown {
  if (typeof holder !== 'object' || holder === null) return undefined;
  if (Object.hasOwn(holder, path)) return (holder as Claims)[path] ?? undefined;
  for (const [key, value] of Object.entries(holder)) {
    const found = path.startsWith(`${key}.`) ? lookUp(value, path.slice(key.length + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Reads from the first document that has the claim. Anyone can type in an address, so only a verified one counts. */
function claimOf(documents: readonly Claims[], path: string): unknown {
  const verified = ({ email_verified }: Claims) => email_verified === true || email_verified === 'true';
  return (path === 'email' ? documents.filter(verified) : documents)
    .map((document) => lookUp(document, path))
    .find((value) => value !== undefined);
}

function textsOf(documents: readonly Claims[], path: string): string[] {
  const values = [claimOf(documents, path) ?? []].flat();
  if (values.some((value) => typeof value === 'object' || String(value).includes('\0'))) {
    throw new SourceError('refused', `the claim "${path}" is neither text nor a list of texts`);
  }
  return values.map(String).filter((text) => text !== '');
}

/** Whether the ID token has each of these claims. */
export const carries = (token: IdClaims, paths: readonly string[]): boolean =>
  paths.every((path) => claimOf([token], path) !== undefined);

const usesGroups = ({ groupMappings, requiredGroups }: OidcSettings) => groupMappings.length > 0 || !!requiredGroups;

/** The claims on which the settings decide something. */
export const claimsInUse = (settings: OidcSettings): string[] => [
  ...(usesGroups(settings) ? [settings.groupsClaim] : []),
  ...Object.values(settings.attributeMappings),
  ...Object.keys(settings.requiredClaims ?? {}),
];

/** Entra ID only points to the groups of someone who has more than 200 (Core section 5.6.2). */
const isElsewhere = (documents: readonly Claims[], path: string): boolean =>
  documents.some(
    ({ _claim_names, hasgroups }) =>
      Object.keys(_claim_names ?? {}).some((name) => `${path}.`.startsWith(`${name}.`)) ||
      (path === 'groups' && Boolean(hasgroups)),
  );

function unmetClaimOf(documents: readonly Claims[], { requiredClaims = {} }: OidcSettings): Person['unmetClaim'] {
  const [name] = Object.entries(requiredClaims).find(([path, wanted]) => {
    const values = textsOf(documents, path);
    return ![wanted].flat().some((value) => values.includes(String(value)));
  }) ?? [undefined];
  return name === undefined ? undefined : { name, omitted: claimOf(documents, name) === undefined };
}

function groupsOf(documents: readonly Claims[], settings: OidcSettings): Person['groups'] {
  try {
    return [...new Set(textsOf(documents, settings.groupsClaim))].map((name) => ({ name }));
  } catch (error) {
    if (usesGroups(settings)) throw error;
    return undefined;
  }
}

function nameOf(documents: readonly Claims[], { nameClaim }: OidcSettings): string {
  for (const path of nameClaim === undefined ? ['preferred_username', 'email', 'sub'] : [nameClaim]) {
    const [name, another] = textsOf(documents, path);
    if (name !== undefined && another === undefined) return name.normalize('NFC');
  }
  const wanted = nameClaim === 'email' ? 'verified e-mail address' : `single "${nameClaim}" claim`;
  throw new SourceError('refused', `the provider gave no ${wanted} to take the name from`);
}

/** `absentIsNone` says that the provider was asked for every claim, and so would have sent any that the person has. */
export function personOf(token: IdClaims, userinfo: Claims, settings: OidcSettings, absentIsNone: boolean): Person {
  const documents = [token, userinfo];
  const isOmitted = (path: string) =>
    claimOf(documents, path) === undefined && (!absentIsNone || isElsewhere(documents, path));
  const omitted = Object.entries(settings.attributeMappings).flatMap(([key, path]) => (isOmitted(path) ? key : []));
  return {
    externalId: externalIdOf(token),
    name: nameOf(documents, settings),
    groups: isOmitted(settings.groupsClaim) ? undefined : groupsOf(documents, settings),
    attributes: readAttributes(settings.attributeMappings, (path) => textsOf(documents, path)),
    ...(omitted.length > 0 && { omittedAttributes: omitted }),
    unmetClaim: unmetClaimOf(documents, settings),
    disabled: false,
  };
}

/** For a token alone. What it lacks only userinfo could tell, and that takes a login. */
export function personInToken(token: IdClaims, settings: OidcSettings): Person {
  const named = settings.nameClaim === undefined || carries(token, [settings.nameClaim]);
  const person = personOf(token, {}, named ? settings : { ...settings, nameClaim: 'sub' }, false);
  const complete = presetOf(settings).idTokenIsComplete || carries(token, claimsInUse(settings));
  return named && complete ? person : { ...person, partial: true };
}
