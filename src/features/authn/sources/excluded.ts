import type { ExcludedPerson } from '../../../api/sources.js';
import { found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { linksOf, livingIdentity } from './people.js';
import { type LinkRecord, linkId, links, type SourceRecord } from './tables.js';

export function excludedFrom(entities: Entities, source: SourceRecord): LinkRecord[] {
  return linksOf(entities, source).filter((link) => !livingIdentity(entities, link));
}

export function showExcluded({ name, externalId, identityId, rejected }: LinkRecord): ExcludedPerson {
  return { name, externalId, reason: rejected ? 'rejected' : identityId === null ? 'nameRevoked' : 'revoked' };
}

/** The new identity inherits nothing, and is of no use until the source has vouched for it. */
export function readmit(unit: UnitOfWork, source: SourceRecord, externalId: string): IdentityRecord {
  const { entities, now } = unit;
  const stored = unit.current(links, linkId(source, externalId));
  const link = found(livingIdentity(entities, stored) ? undefined : stored, 'excluded person', externalId);
  const fields = { name: link.name, kind: 'user', source: source.id, vouchedUntil: now } as const;
  const identity = createIdentity(unit, fields, { reuseName: true });
  unit.put(links, { ...link, identityId: identity.id, rejected: false, attributeOrigins: {}, groups: null, asOf: 0 });
  return identity;
}
