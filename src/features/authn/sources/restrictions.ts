import type { GroupMapping } from '../../../api/source-settings.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { type Influences, influencesIn } from '../../../policy/decide/influence.js';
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

export const ofAnyValue = (unit: UnitOfWork, key: string) => influences(unit).ofAnyValue(key);

/** Whether someone to whom the mapping applies could gain by its not applying. */
export const restricts = (unit: UnitOfWork, mapping: GroupMapping): boolean =>
  groupIdsIn(unit.entities, [mapping]).some((id) => ofGroup(unit, id).takes) ||
  (mapping.role !== undefined && ofRole(unit, mapping.role).takes);
