import { isDeepStrictEqual } from 'node:util';
import type { ObjectType, Section, WrittenItem } from '../../../api/apply.js';
import type { Visibility, Visible } from '../../../core/callers/visibility.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { LabelPatch } from '../../../core/writes/labels.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { type ApiAction, LIST_ACTIONS } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Labels } from '../../../policy/model/records.js';
import type { Ownership } from './ownership.js';
import type { Configuration } from './read.js';
import type { TimeLimit } from './time-limit.js';

/** What one request to the object's own route would do. */
export interface Call {
  readonly action: ApiAction;
  resource(entities: Entities): string | undefined;
  run(unit: UnitOfWork): unknown;
  /** The part of the item that asks for it, such as `.members[2]`. */
  readonly field?: string;
}

/** What it takes to make one item true. */
export interface Planned {
  readonly name: string;
  readonly isNew: boolean;
  /** None if it is true already. */
  readonly calls: readonly Call[];
  readonly details?: readonly string[] | undefined;
  readonly warnings?: readonly string[];
  /** The object, once the calls have been made. Undefined for one that no configuration can own. */
  readonly idIn?: ((entities: Entities) => string | undefined) | undefined;
}

export interface Removal {
  readonly name: string;
  readonly call: Call;
}

export interface Planning {
  readonly timeLimit: TimeLimit;
  readonly config: Configuration;
  /** As they were before the first change. */
  readonly entities: Entities;
  readonly visibility: Visibility;
  readonly ownership: Ownership;
}

/** How one section of a configuration is applied and exported. */
export interface Kind<S extends Section = Section> {
  readonly section: S;
  readonly type: ObjectType;
  /** One for each item, in their order. `current` shows the calls that have been made so far. */
  plan(planning: Planning, current: Entities): Iterable<Planned> | Promise<Iterable<Planned>>;
  /** Undefined if the object is gone, or the caller may not see it. */
  removal?(entities: Entities, id: string, visibility: Visibility): Removal | undefined;
  export?(visibility: Visibility): Promise<WrittenItem<S>[]>;
}

type ListOfRecords = 'iam:ListRoles' | 'iam:ListIdentities' | 'storage:ListVolumes' | 'storage:ListVolumeGroups';

/** For objects of which a list shows as much as reading each does. */
export function readable(visibility: Visibility, list: ListOfRecords | 'iam:ListAccessPolicies'): Visible<string> {
  const [listed, shown] = [visibility.listed(list), visibility.allowed(LIST_ACTIONS[list][0])];
  return listed && shown && ((resource) => listed(resource) || shown(resource));
}

export const sees = <T>(visible: Visible<T>, item: T): boolean => !visible || visible(item);

/**
 * For an object that exists and that the caller may not read. Whether it differs must not show, and whether it exists
 * only to someone who would learn that by creating it. So this is refused first as its creation would be.
 */
export function unreadable(name: string, creation: Call, needed: ApiAction): Planned {
  const run = () => {
    const advice = 'take it out of the file, or ask for that action';
    throw forbidden('NOT_ALLOWED', `"${name}" exists, and comparing it with the file takes ${needed}; ${advice}`);
  };
  return { name, isNew: true, calls: [{ ...creation, run }] };
}

/** Lists are compared as sets, and an empty text is no text. */
function comparable(value: unknown): unknown {
  return Array.isArray(value) ? new Set(value) : (value ?? '');
}

/** The fields that are given and differ from those of the object. A field that is left out stays as it is. */
export function differences<Fields extends object>(given: Fields, current: object) {
  const shown = (value: unknown) => JSON.stringify(value ?? '');
  const differing = Object.entries(given).filter(
    ([field, value]) =>
      value !== undefined && !isDeepStrictEqual(comparable(value), comparable(Reflect.get(current, field))),
  );
  return {
    changed: Object.fromEntries(differing) as Partial<Fields>,
    details: differing.map(([field, value]) => `${field}: ${shown(Reflect.get(current, field))} -> ${shown(value)}`),
  };
}

/** The merge patch that leaves exactly `wanted`. */
export function replacing(current: Labels, wanted: Labels | undefined): LabelPatch {
  return wanted && { ...Object.fromEntries(Object.keys(current).map((key) => [key, null])), ...wanted };
}

/** For an export, which leaves out what says nothing. */
export function withoutEmpty<Fields extends object>(fields: Fields): Fields {
  const isEmpty = (value: unknown) =>
    value === undefined || value === null || value === '' || (typeof value === 'object' && !Object.keys(value).length);
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !isEmpty(value))) as Fields;
}
