import type { ApiAction } from '../../policy/model/actions.js';
import { hostsOf } from '../../policy/model/hosts.js';
import type { IdentityRecord } from '../../policy/model/records.js';
import { resourceOfIdentity } from '../../policy/model/resources.js';
import { identities } from '../db/entity-tables.js';
import { forbidden } from '../errors/refusal.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import { requireCanManage } from './credentials.js';
import { scopeOf } from './restrictions.js';

/** Whether a Deny or a scope keeps the caller from managing or certifying `holder`, and not from doing so to `taker`. */
function isKeptFrom(unit: UnitOfWork, holder: IdentityRecord, taker: IdentityRecord): boolean {
  const may = (action: ApiAction, identity: IdentityRecord) =>
    scopeOf(unit, action)?.allows(resourceOfIdentity(identity)) === true;
  const managing = may('iam:UpdateIdentity', taker) ? 'iam:UpdateIdentity' : 'iam:CreateIdentity';
  const actions = [managing, 'iam:IssueCertificate', 'iam:CreateAcmeBinding'] as const;
  return actions.some((action) => may(action, taker) && !may(action, holder));
}

/** Whoever shares a host name or an address can pose as the other identities that have it, so giving one touches those too. */
export function judgeSharedHostNames(unit: UnitOfWork): void {
  if (!unit.caller) return;
  for (const { id, before, after } of unit.changes(identities)) {
    for (const name of hostsOf(after).filter((given) => !hostsOf(before).includes(given))) {
      for (const holder of unit.entities.identities.findAll('hostName', name)) {
        if (!after || holder.id === id) continue;
        requireCanManage(unit, holder);
        if (!isKeptFrom(unit, holder, after)) continue;
        throw forbidden(
          'NAME_NOT_ALLOWED',
          `${name} belongs to an identity that you may not manage; choose another name, or ask someone who manages both`,
        );
      }
    }
  }
}
