import type { OidcSettings } from '../../../../api/source-settings.js';
import { mapAttributes, type Person, SourceError } from '../person.js';

export type Claims = Readonly<Record<string, unknown>>;
export type IdClaims = Claims & { readonly iss: string; readonly sub: string };

/** An issuer has no fragment, so no two pairs give the same text. */
const externalIdOf = ({ iss, sub }: IdClaims): string => `${iss}#${sub}`;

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

/** The first claim that a mapping reads and that no document has. */
export function absentClaim(documents: readonly Claims[], settings: OidcSettings): string | undefined {
  const { groupMappings, groupsClaim, attributeMappings } = settings;
  const mapped = [...(groupMappings.length > 0 ? [groupsClaim] : []), ...Object.values(attributeMappings)];
  return mapped.find((path) => claimOf(documents, path) === undefined);
}

/** A group that is left out could hide a Deny. Entra ID leaves all of them out above 200 (Core section 5.6.2). */
function requireGroupsInline(documents: readonly Claims[], { groupsClaim }: OidcSettings): void {
  if (claimOf(documents, groupsClaim) !== undefined) return;
  const elsewhere = ({ _claim_names, hasgroups }: Claims) =>
    Object.keys(_claim_names ?? {}).some((name) => `${groupsClaim}.`.startsWith(`${name}.`)) ||
    (groupsClaim === 'groups' && Boolean(hasgroups));
  if (!documents.some(elsewhere)) return;
  throw new SourceError(
    'refused',
    `the provider left the claim "${groupsClaim}" out and only points to it (_claim_names or hasgroups), as Entra ID ` +
      'does for someone in too many groups; have it send only the groups that are assigned to this application',
    'GROUPS_INCOMPLETE',
  );
}

function nameOf(documents: readonly Claims[], { nameClaim }: OidcSettings): string {
  for (const path of nameClaim === undefined ? ['preferred_username', 'email', 'sub'] : [nameClaim]) {
    const [name, another] = textsOf(documents, path);
    if (name !== undefined && another === undefined) return name.normalize('NFC');
  }
  const wanted = nameClaim === 'email' ? 'verified e-mail address' : `single "${nameClaim}" claim`;
  throw new SourceError('refused', `the provider gave no ${wanted} to take the name from`);
}

/** `absentIsNone` says that the provider was asked for every claim, and so would have sent any groups. */
export function personOf(token: IdClaims, userinfo: Claims, settings: OidcSettings, absentIsNone: boolean): Person {
  const documents = [token, userinfo];
  requireGroupsInline(documents, settings);
  const told = absentIsNone || claimOf(documents, settings.groupsClaim) !== undefined;
  return {
    externalId: externalIdOf(token),
    name: nameOf(documents, settings),
    groups: told ? [...new Set(textsOf(documents, settings.groupsClaim))].map((name) => ({ name })) : undefined,
    attributes: mapAttributes(settings.attributeMappings, (path) => textsOf(documents, path)),
    disabled: false,
  };
}

/** For a token alone. What it lacks only userinfo could tell, and that takes a login. */
export function personInToken(token: IdClaims, settings: OidcSettings): Person {
  const named = settings.nameClaim === undefined || carries(token, [settings.nameClaim]);
  const person = personOf(token, {}, named ? settings : { ...settings, nameClaim: 'sub' }, false);
  if (named && absentClaim([token], settings) === undefined) return person;
  const unsaid = Object.entries(settings.attributeMappings).flatMap(([key, path]) =>
    carries(token, [path]) ? [] : key,
  );
  return { ...person, unsaid };
}
