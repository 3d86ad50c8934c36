import type { VerifiedCsr } from '../../../../ca/index.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { requireNotDenied } from '../../../core/delegation/restrictions.js';
import { forbidden, Refusal, unauthenticated } from '../../../core/errors/refusal.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { globMatcher, parseGlob } from '../../../policy/documents/glob.js';
import { foldName } from '../../../policy/model/names.js';
import type { IdentityKind, IdentityRecord } from '../../../policy/model/records.js';
import { groupResource, identityResource } from '../../../policy/model/resources.js';
import { addMember } from '../../registry/groups/groups.js';
import { approveWaiting } from './approval.js';
import { acceptKey, keysWaitingFor, newEnrollmentId } from './reenrollment.js';
import type { TokenRow } from './tables.js';
import { makerOf } from './tokens.js';

// Using an enrolment token.

const REASON = 'enrolment token';
const ASK_AGAIN = 'ask a manager for another, or enrol without one and wait for approval';

export function checkToken(
  { entities, now }: UnitOfWork,
  token: TokenRow | undefined,
  name: string,
  kind: IdentityKind | undefined,
): TokenRow {
  if (!token) throw unauthenticated('INVALID_TOKEN', `the enrolment token is not known; ${ASK_AGAIN}`);
  if (Number(token.expiresAt) <= now)
    throw unauthenticated('TOKEN_EXPIRED', `the enrolment token has expired; ${ASK_AGAIN}`);
  if (token.uses >= token.maxUses)
    throw unauthenticated('TOKEN_USED_UP', `the enrolment token is used up; ${ASK_AGAIN}`);
  if (token.identityId !== null) {
    if (entities.identityNamed(name)?.id !== token.identityId) {
      throw forbidden('TOKEN_NAME_MISMATCH', `the enrolment token is for "${token.namePattern}" alone; ${ASK_AGAIN}`);
    }
  } else if (!globMatcher(parseGlob(foldName(token.namePattern)))(foldName(name))) {
    throw forbidden(
      'TOKEN_NAME_MISMATCH',
      `the enrolment token is for names like "${token.namePattern}"; ${ASK_AGAIN}`,
    );
  }
  if (kind !== undefined && kind !== token.kind) {
    throw forbidden('TOKEN_KIND_MISMATCH', `the enrolment token is for the kind ${token.kind}; ${ASK_AGAIN}`);
  }
  // The group may have carried a Deny that the token's maker meant these machines to have.
  if (token.groupIds.some((id) => !entities.groups.get(id))) {
    throw forbidden('TOKEN_WITHOUT_AUTHORITY', `a group of the enrolment token has been deleted; ${ASK_AGAIN}`);
  }
  return token;
}

/** From here on the write is the maker's, so the delegation rules judge it as theirs. */
export function actForMaker(unit: UnitOfWork, token: TokenRow, name: string, address: string | null): void {
  const { entities } = unit;
  const resource = identityResource(entities, name);
  try {
    unit.actAs(makerOf(token, address));
    unit.require(token.identityId === null ? 'iam:CreateIdentity' : 'iam:IssueCertificate', resource);
    unit.require('iam:ApproveIdentity', resource);
    requireNotDenied(unit, 'iam:CreateEnrollmentToken', resource);
    for (const group of entities.groupNames(token.groupIds)) {
      unit.require('iam:AddGroupMember', groupResource(entities, group));
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw forbidden(
      'TOKEN_WITHOUT_AUTHORITY',
      `the enrolment token's maker may not approve this enrolment now; ${ASK_AGAIN}`,
    );
  }
}

/** Counts a use of the token, and puts the identity into its groups. */
async function spend(unit: UnitOfWork, token: TokenRow, identity: IdentityRecord): Promise<IdentityRecord> {
  await unit.tx
    .updateTable('enrollmentTokens')
    .set({ uses: token.uses + 1 })
    .where('id', '=', token.id)
    .execute();
  const groups = token.groupIds.flatMap((id) => unit.entities.groups.get(id) ?? []);
  return groups.reduce((member, group) => addMember(unit, group, member), identity);
}

export async function redeem(
  unit: UnitOfWork,
  authority: Authority,
  token: TokenRow,
  waiting: IdentityRecord,
): Promise<void> {
  const identity = await spend(unit, token, waiting);
  await approveWaiting(unit, authority, identity, { reason: REASON }, obtainCredential(unit, identity));
  await unit.tx.updateTable('enrollments').set({ tokenId: token.id }).where('identityId', '=', identity.id).execute();
}

/** Gives the id of the enrolment. A key that was waiting keeps its id, which its machine may be asking about. */
export async function redeemBound(
  unit: UnitOfWork,
  authority: Authority,
  token: TokenRow,
  identity: IdentityRecord,
  { csr: { spki, fingerprint }, address }: { csr: VerifiedCsr; address: string | null },
): Promise<string> {
  const waiting = (await keysWaitingFor(unit.tx, identity)).find((key) => key.fingerprint === fingerprint);
  const key = { id: waiting?.id ?? newEnrollmentId(), spki, fingerprint, address };
  await acceptKey(unit, authority, await spend(unit, token, identity), key, { reason: REASON, tokenId: token.id });
  return key.id;
}
