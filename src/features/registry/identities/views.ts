import { type SqlBool, sql } from 'kysely';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import type { Identity, identityEndpoints } from '../../../api/identities.js';
import type { Visibility } from '../../../core/callers/visibility.js';
import { certificateGap, lacksValidCertificate } from '../../../core/db/certificate-coverage.js';
import { identities } from '../../../core/db/entity-tables.js';
import { contains, equals, type Filter, listRecords } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { shownOf } from '../../../core/plugin/visible-lists.js';
import type { Entities } from '../../../policy/model/entities.js';
import { foldName } from '../../../policy/model/names.js';
import type { IdentityRecord, IdentityState } from '../../../policy/model/records.js';
import { stateAt } from '../../../policy/model/status.js';

export function showIdentity(entities: Entities, identity: IdentityRecord, now: number): Identity {
  const { id, name, kind, source, role, attributes, stateReason, fingerprint, enrolledFrom, sponsor } = identity;
  return {
    id,
    name,
    description: identity.description ?? '',
    kind,
    source,
    state: stateAt(identity, now),
    stateReason,
    stateChangedAt: showTime(identity.stateChangedAt),
    holds: [...identity.holds],
    vouchedUntil: showTime(identity.vouchedUntil),
    role,
    groups: entities.groupNames(identity.groupIds),
    policies: entities.policyNames(identity.policyIds),
    attributes,
    dnsNames: [...identity.dnsNames],
    ipAddresses: [...identity.ipAddresses],
    fingerprint,
    enrolledFrom,
    sponsor,
    createdAt: showTime(identity.createdAt),
  };
}

/** `stateAt`, for the database. */
function inState(state: IdentityState, now: number): Filter {
  const lapsed = sql`coalesce(vouched_until <= ${new Date(now)}, false)`;
  if (state === 'ACTIVE') return sql<SqlBool>`(state = 'ACTIVE' and not ${lapsed})`;
  if (state === 'SUSPENDED') return sql<SqlBool>`(state = 'SUSPENDED' or (state = 'ACTIVE' and ${lapsed}))`;
  return equals('state', state);
}

export function listIdentities(
  db: Db,
  visibility: Visibility,
  {
    state,
    kind,
    role,
    source,
    group,
    search,
    withoutCertificate: gap,
    ...page
  }: QueryOf<typeof identityEndpoints.listIdentities>,
): Promise<Page<Identity>> {
  const { entities, now } = visibility;
  const where = [
    sql<SqlBool>`not superseded`,
    state && inState(state, now),
    equals('kind', kind),
    equals('role', role),
    equals('source', source),
    group === undefined ? undefined : sql<SqlBool>`group_ids @> ${[entities.groupNamed(group)?.id ?? '']}`,
    gap && lacksValidCertificate(now),
    gap && gap !== 'any' ? sql<SqlBool>`${certificateGap} = ${gap}` : undefined,
    contains('nameKey', search && foldName(search)),
  ];
  const show = (identity: IdentityRecord) => showIdentity(entities, identity, now);
  const shown = shownOf(visibility, identities, visibility.identitiesListed('iam:ListIdentities'));
  return listRecords(db, identities, { page, orderBy: 'nameKey', where, shown, show });
}
