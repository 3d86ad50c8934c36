import type { SyncChange } from '../../../api/sources.js';
import type { Actor } from '../../../core/callers/caller.js';
import { identities } from '../../../core/db/entity-tables.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { reject, resume, suspend } from '../../registry/identities/lifecycle.js';
import { type LinkRecord, links, type SourceRecord } from './tables.js';

/** Nothing limits this actor: what a source may give was judged when its settings were put, and is in `overreach`. */
export const actorFor = (name: string, address: string | null = null): Actor => ({
  type: 'system',
  name: `source/${name}`,
  address,
});

/** The link's identity, unless it was rejected or revoked. */
export function livingIdentity(entities: Entities, link: LinkRecord | undefined): IdentityRecord | undefined {
  const identity = entities.identities.get(link?.identityId ?? '');
  return identity?.state === 'REVOKED' ? undefined : identity;
}

export function linksOf(entities: Entities, { id, realm }: SourceRecord): LinkRecord[] {
  return links
    .in(entities)
    .findAll('source', id)
    .filter((link) => link.realm === realm);
}

export function peopleOf(entities: Entities, source: SourceRecord): IdentityRecord[] {
  return linksOf(entities, source).flatMap((link) => livingIdentity(entities, link) ?? []);
}

/** The reason that a manager gave stays on show for as long as their hold does. */
const sourceCause = (identity: IdentityRecord, reason: string) =>
  ({ hold: 'source', reason: identity.holds.includes('manager') ? (identity.stateReason ?? reason) : reason }) as const;

export const UNSAFE =
  'the source does not show whether this person still has a group, role or attribute that both grants and restricts';

/** For someone whom the source does not vouch for. One who still waits for approval is deleted, and may come again. */
export function hold(unit: UnitOfWork, identity: IdentityRecord, detail: string): SyncChange[] {
  const { name } = identity;
  if (identity.state === 'PENDING_APPROVAL') {
    reject(unit, identity, { reason: detail });
    return [{ name, change: 'deleted', detail }];
  }
  if (identity.holds.includes('source')) return [];
  suspend(unit, identity, sourceCause(identity, detail));
  return [{ name, change: 'suspended', detail }];
}

export const release = (unit: UnitOfWork, identity: IdentityRecord, detail: string): IdentityRecord =>
  resume(unit, identity, sourceCause(identity, detail));

/** A manager's rejection is remembered. A deletion by certgate itself, as after a week without an answer, is not. */
export const rememberRejections: WriteRule = (unit) => {
  for (const { id, after } of unit.changes(identities)) {
    const link = after ? undefined : links.in(unit.entities).find('identity', id);
    if (!link) continue;
    if (unit.actor.type === 'system') unit.remove(links, link.id);
    else unit.put(links, { ...link, identityId: null, rejected: true });
  }
};
