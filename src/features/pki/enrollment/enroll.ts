import { randomBytes } from 'node:crypto';
import type { VerifiedCsr } from '../../../../ca/index.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { forbidden, invalid, Refusal, tooMany, unauthenticated } from '../../../core/errors/refusal.js';
import type { Authority } from '../../../core/plugin/authority.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { globMatcher, parseGlob } from '../../../policy/documents/glob.js';
import { foldName, nameFault } from '../../../policy/model/names.js';
import { type IdentityKind, type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { groupResource, identityResource } from '../../../policy/model/resources.js';
import { addMember } from '../../registry/groups/groups.js';
import { createIdentity } from '../../registry/identities/registry.js';
import { approveWaiting } from './approval.js';
import type { EnrollmentRow, TokenRow } from './tables.js';
import { findToken, makerOf } from './tokens.js';

export interface EnrollmentRequest {
  readonly csr: VerifiedCsr;
  /** One that has passed the rules for names. */
  readonly name?: string | undefined;
  readonly kind?: IdentityKind | undefined;
  readonly token?: string | undefined;
  readonly address: string | null;
  /** The name of the signed-in person who asks on the machine's behalf. */
  readonly sponsor?: string | undefined;
}

/** `advice` ends each refusal, for a protocol that has another way to give the name. */
export function nameIn({ commonNames }: VerifiedCsr, advice = ''): string {
  const [name, second] = commonNames.map((commonName) => commonName.normalize('NFC'));
  if (name === undefined) throw invalid('INVALID_NAME', `the CSR has no CN to name the identity${advice}`);
  if (second !== undefined) {
    const names = commonNames.slice(0, 8).map((commonName) => JSON.stringify(commonName.slice(0, 64)));
    throw invalid('INVALID_NAME', `the CSR has several CNs (${names.join(', ')}), and must have one${advice}`);
  }
  const fault = nameFault(name);
  if (fault) throw invalid('INVALID_NAME', `the CSR's CN ${fault}${advice}`);
  return name;
}

function checkToken(token: TokenRow | undefined, name: string, kind: IdentityKind | undefined, now: number): TokenRow {
  if (!token) throw unauthenticated('INVALID_TOKEN', 'the enrolment token is not known');
  if (Number(token.expiresAt) <= now) throw unauthenticated('TOKEN_EXPIRED', 'the enrolment token has expired');
  if (token.uses >= token.maxUses) throw unauthenticated('TOKEN_USED_UP', 'the enrolment token is used up');
  if (!globMatcher(parseGlob(foldName(token.namePattern)))(foldName(name))) {
    throw forbidden('TOKEN_NAME_MISMATCH', `the enrolment token is for names like "${token.namePattern}"`);
  }
  if (kind !== undefined && kind !== token.kind) {
    throw forbidden('TOKEN_KIND_MISMATCH', `the enrolment token is for the kind ${token.kind}`);
  }
  return token;
}

/** From here on the write is the maker's, so the delegation rules judge it as theirs. */
function actForMaker(unit: UnitOfWork, token: TokenRow, name: string): void {
  const { entities } = unit;
  try {
    unit.actAs(makerOf(token));
    unit.require('iam:CreateIdentity', identityResource(entities, name));
    unit.require('iam:ApproveIdentity', identityResource(entities, name));
    for (const group of entities.groupNames(token.groupIds)) {
      unit.require('iam:AddGroupMember', groupResource(entities, group));
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw forbidden('TOKEN_WITHOUT_AUTHORITY', "the enrolment token's maker may not approve this enrolment now");
  }
}

async function redeem(unit: UnitOfWork, authority: Authority, token: TokenRow, waiting: IdentityRecord): Promise<void> {
  const { entities, tx } = unit;
  const groups = token.groupIds.flatMap((id) => entities.groups.get(id) ?? []);
  const identity = groups.reduce((member, group) => addMember(unit, group, member), waiting);
  await approveWaiting(unit, authority, identity, { reason: 'enrolment token' }, obtainCredential(unit, identity));
  await tx
    .updateTable('enrollmentTokens')
    .set({ uses: token.uses + 1 })
    .where('id', '=', token.id)
    .execute();
  await tx.updateTable('enrollments').set({ tokenId: token.id }).where('identityId', '=', identity.id).execute();
}

async function register(
  unit: UnitOfWork,
  name: string,
  kind: IdentityKind,
  { csr, address, sponsor }: EnrollmentRequest,
) {
  const identity = createIdentity(unit, { name, kind, fingerprint: csr.fingerprint, enrolledFrom: address, sponsor });
  const id = randomBytes(24).toString('hex');
  const row: EnrollmentRow = { id, identityId: identity.id, spki: csr.spki, tokenId: null, serial: null };
  await unit.tx.insertInto('enrollments').values(row).execute();
  return { identity, row };
}

async function earlierEnrollment({ entities, tx }: UnitOfWork, name: string, { fingerprint }: VerifiedCsr) {
  const identity = entities.identityNamed(name);
  if (identity?.fingerprint !== fingerprint || identity.state === 'REVOKED') return undefined;
  const row = await tx.selectFrom('enrollments').selectAll().where('identityId', '=', identity.id).executeTakeFirst();
  return row && { identity, row };
}

/** Gives the id of the enrolment, which is the earlier one if this key has asked for this name before. */
export async function enroll(unit: UnitOfWork, authority: Authority, request: EnrollmentRequest): Promise<string> {
  const name = request.name ?? nameIn(request.csr, '; or give a name');
  const earlier = await earlierEnrollment(unit, name, request.csr);

  if (request.token === undefined) {
    if (earlier) return earlier.row.id;
    const { row } = await register(unit, name, request.kind ?? 'machine', request);
    if (unit.entities.identities.count('waitingFrom', LOCAL_SOURCE) >= authority.config.maxWaitingEnrollments) {
      throw tooMany('TOO_MANY_WAITING', 'too many enrolments are waiting for approval', { retryAfterSeconds: 60 });
    }
    return row.id;
  }

  const given = await findToken(unit.tx, request.token);
  // A machine that lost our reply asks again, with a token that its first try may have used up.
  if (given && earlier?.row.tokenId === given.id) return earlier.row.id;
  const token = checkToken(given, name, earlier?.identity.kind ?? request.kind, unit.now);
  actForMaker(unit, token, name);
  const { identity, row } = earlier ?? (await register(unit, name, token.kind, request));
  if (identity.state === 'PENDING_APPROVAL') await redeem(unit, authority, token, identity);
  return row.id;
}
