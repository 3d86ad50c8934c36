import type { GroupMapping } from '../api/source-settings.js';
import { type Influence, influenceOfAttribute, influenceOfGroup, influenceOfRole } from '../policy/influence.js';
import type { Unit } from '../writes/unit.js';
import { groupIdsIn } from './mapping.js';

// Losing what a source gave is not always the safe side. Each verdict is worked out once for a write's many people.

const verdicts = new WeakMap<Unit, Map<string, Influence>>();

function once(unit: Unit, about: string, judge: () => Influence): Influence {
  const known = verdicts.get(unit) ?? new Map<string, Influence>();
  const verdict = known.get(about) ?? judge();
  verdicts.set(unit, known.set(about, verdict));
  return verdict;
}

export const ofGroup = (unit: Unit, id: string) =>
  once(unit, `group ${id}`, () => influenceOfGroup(unit.directory, id));

export const ofRole = (unit: Unit, role: string) =>
  once(unit, `role ${role}`, () => influenceOfRole(unit.directory, role));

export const ofAttribute = (unit: Unit, key: string, value: string) =>
  once(unit, JSON.stringify([key, value]), () => influenceOfAttribute(unit.directory, key, value));

const ofMapping = (unit: Unit, mapping: GroupMapping): Influence[] => [
  ...groupIdsIn(unit.directory, [mapping]).map((id) => ofGroup(unit, id)),
  ...(mapping.role === undefined ? [] : [ofRole(unit, mapping.role)]),
];

export const restrictingAmong = (unit: Unit, mappings: readonly GroupMapping[]): GroupMapping[] =>
  mappings.filter((mapping) => ofMapping(unit, mapping).some(({ takes }) => takes));

export const anyGives = (unit: Unit, mappings: readonly GroupMapping[]): boolean =>
  mappings.some((mapping) => ofMapping(unit, mapping).some(({ gives }) => gives));
