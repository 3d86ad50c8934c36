import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { type LinkRecord, links, sourceRecords } from './tables.js';

// A slow sync must not undo what a later login found, nor a slow login or an old ID token what was found since. That
// holds too when the later assertion changed nothing.

export const CLOCK_SKEW_MS = 60_000;

/** The span of time within which a source said something. */
export interface During {
  readonly from: number;
  readonly to: number;
}

const isBefore = (unit: UnitOfWork, { from }: During, time: number) => from < time && time <= unit.now + CLOCK_SKEW_MS;

const listedAt = (unit: UnitOfWork, source: string) => unit.current(sourceRecords, source)?.listedAt ?? 0;

export const predatesSync = (unit: UnitOfWork, source: string, during: During) =>
  isBefore(unit, during, listedAt(unit, source));

export const isStale = (unit: UnitOfWork, link: LinkRecord, during: During) =>
  isBefore(unit, during, link.asOf) || predatesSync(unit, link.source, during);

export function noteSync(unit: UnitOfWork, name: string, during: During): void {
  const source = unit.current(sourceRecords, name);
  if (source && !predatesSync(unit, name, during)) unit.put(sourceRecords, { ...source, listedAt: during.from });
}

/** For an assertion that is not stale. `changed` says that it changed the link or the identity. */
export function noteAssertion(unit: UnitOfWork, link: LinkRecord, during: During, changed: boolean): void {
  const bySync = during.from === listedAt(unit, link.source);
  if (changed || (!bySync && during.to !== link.asOf)) unit.put(links, { ...link, asOf: during.to });
}
