import type { GroupMapping } from '../../../api/source-settings.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { type Influence, type Influences, influencesIn } from '../../../policy/decide/influence.js';
import { groupIdsIn } from './mapping.js';

// Losing what a source gave is not always the safe side. Each verdict is worked out once for a write's many people.

const known = new WeakMap<UnitOfWork, Influences>();

function influences(unit: UnitOfWork): Influences {
  const found = known.get(unit) ?? influencesIn(unit.entities);
  known.set(unit, found);
  return found;
}

export const ofGroup = (unit: UnitOfWork, id: string) => influences(unit).ofGroup(id);

export const ofRole = (unit: UnitOfWork, role: string) => influences(unit).ofRole(role);

export const ofAttribute = (unit: UnitOfWork, key: string, value: string) => influences(unit).ofAttribute(key, value);

const ofMapping = (unit: UnitOfWork, mapping: GroupMapping): Influence[] => [
  ...groupIdsIn(unit.entities, [mapping]).map((id) => ofGroup(unit, id)),
  ...(mapping.role === undefined ? [] : [ofRole(unit, mapping.role)]),
];

export const restrictingAmong = (unit: UnitOfWork, mappings: readonly GroupMapping[]): GroupMapping[] =>
  mappings.filter((mapping) => ofMapping(unit, mapping).some(({ takes }) => takes));

export const anyGives = (unit: UnitOfWork, mappings: readonly GroupMapping[]): boolean =>
  mappings.some((mapping) => ofMapping(unit, mapping).some(({ gives }) => gives));
