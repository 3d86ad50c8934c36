import type { Evaluation } from '../api/authzen.js';
import { decideAction } from '../policy/data-access.js';
import type { Directory } from '../policy/directory.js';
import { isScalar } from '../policy/documents/keys.js';
import { TABLE_PREFIX } from '../policy/documents/names.js';
import { type IdentityRecord, PERMISSIONS } from '../policy/records.js';
import type { ContextValue, RequestContext } from '../policy/statement.js';
import { checkVolume, type Decision, VOLUME_ACTIONS } from '../policy/volume-access.js';
import { invalid } from '../refusal.js';

export const VOLUME = 'volume';
const MAX_VALUES = 512;

type Values = Readonly<Record<string, unknown>> | null | undefined;
type Described = { readonly [Part in 'subject' | 'action' | 'resource']?: { readonly properties?: Values } };

function flatten(values: Values, prefix: string): [string, ContextValue][] {
  return Object.entries(values ?? {}).flatMap(([key, value]): [string, ContextValue][] => {
    if (Array.isArray(value)) return [[prefix + key, value.filter(isScalar)]];
    return isScalar(value) ? [[prefix + key, value]] : flatten(value as Values, `${prefix}${key}.`);
  });
}

/** Conditions read flat keys: `{a: {b: 1}}` is `a.b`, and the resource's property `owner` is `resource.owner`. */
export function contextOf(request: Described & { readonly context?: Values }): RequestContext {
  const parts = (['subject', 'action', 'resource'] as const).flatMap((part) =>
    flatten(request[part]?.properties, `${part}.`),
  );
  const entries = [...flatten(request.context, ''), ...parts];
  // A batch's default context is read again for each of its items.
  if (entries.flatMap(([, value]) => value).length > MAX_VALUES) {
    throw invalid('INVALID_REQUEST', `context and properties: at most ${MAX_VALUES} values are allowed`);
  }
  return Object.fromEntries(entries);
}

export const namesIdentities = (type: string): boolean => type === 'identity' || type === 'user';

export function identityOf(directory: Directory, { type, id }: Evaluation['subject']): IdentityRecord | undefined {
  return namesIdentities(type) ? directory.identityNamed(id) : undefined;
}

/** What policy documents put in front of the id. */
export const prefixOf = (type: string): string => (type === 'table' ? TABLE_PREFIX : `${type}:`);

export interface Asked {
  readonly identity: IdentityRecord | undefined;
  readonly action: string;
  readonly resource: Pick<Evaluation['resource'], 'type' | 'id'>;
  readonly context: RequestContext;
}

export interface Answer {
  readonly decision: Decision;
  /** The table may be read only under row or column rules, which a yes could not make the caller enforce. */
  readonly restricted: boolean;
  /** As the decision log names them. */
  readonly action: string;
  readonly resource: string;
}

export function answer(
  directory: Directory,
  { identity, action, resource: { type, id }, context }: Asked,
  now: number,
): Answer {
  if (type === VOLUME) {
    const permission = PERMISSIONS.find((name) => [name, VOLUME_ACTIONS[name]].includes(action.toLowerCase()));
    const decision: Decision = permission
      ? checkVolume(directory, { by: 'name', identity }, { volume: id, permission, context }, now)
      : { allowed: false, reason: 'NO_GRANT' };
    return { decision, restricted: false, action: permission ? VOLUME_ACTIONS[permission] : action, resource: id };
  }
  const resource = prefixOf(type) + id;
  const found = decideAction(directory, identity, { action, resource, context }, now);
  const restricted = found.allowed && Object.keys(found.restriction).length > 0;
  return { decision: restricted ? { allowed: false, reason: 'NO_GRANT' } : found, restricted, action, resource };
}
