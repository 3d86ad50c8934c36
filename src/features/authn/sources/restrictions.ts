import type { GroupMapping } from '../../../api/source-settings.js';
import type { Unit } from '../../../core/writes/unit-of-work.js';
import { type Influence, type Influences, influencesIn } from '../../../policy/decide/influence.js';
import { groupIdsIn } from './mapping.js';

// Losing what a source gave is not always the safe side. Each verdict is worked out once for a write's many people.

const known = new WeakMap<Unit, Influences>();

function influences(unit: Unit): Influences {
  const found = known.get(unit) ?? influencesIn(unit.directory);
  known.set(unit, found);
  return found;
}

export const ofGroup = (unit: Unit, id: string) => influences(unit).ofGroup(id);

export const ofRole = (unit: Unit, role: string) => influences(unit).ofRole(role);

export const ofAttribute = (unit: Unit, key: string, value: string) => influences(unit).ofAttribute(key, value);

const ofMapping = (unit: Unit, mapping: GroupMapping): Influence[] => [
  ...groupIdsIn(unit.directory, [mapping]).map((id) => ofGroup(unit, id)),
  ...(mapping.role === undefined ? [] : [ofRole(unit, mapping.role)]),
];

export const restrictingAmong = (unit: Unit, mappings: readonly GroupMapping[]): GroupMapping[] =>
  mappings.filter((mapping) => ofMapping(unit, mapping).some(({ takes }) => takes));

export const anyGives = (unit: Unit, mappings: readonly GroupMapping[]): boolean =>
  mappings.some((mapping) => ofMapping(unit, mapping).some(({ gives }) => gives));
