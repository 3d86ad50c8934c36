import { hasNameConstraints } from '../../../../ca/index.js';
import { showTime } from '../../../api/fields.js';
import type { Warning } from '../../../api/status.js';
import { DAY_MS } from '../../../api/time.js';
import type { Core } from '../../../core/plugin/core.js';
import { forEachPaced } from '../../../core/writes/time-slices.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { notYetValid } from './authority.js';
import { certificateOf, chainPermitsClient, isAbandoned, lineage, trustedAuthorities } from './chain.js';
import { type CrlHead, crlHeads } from './crl-store.js';
import { authorityKeys } from './keys.js';
import { certifiedBy } from './statuses.js';
import { liveCertificates } from './views.js';

/** A new root has to reach every client, which takes the longest. */
const NOTICE_MS = { root: 365 * DAY_MS, external: 180 * DAY_MS, intermediate: 90 * DAY_MS };

async function endWarnings(entities: Entities, ca: AuthorityRecord, now: number): Promise<Warning[]> {
  const { id, kind, state, notAfter } = ca;
  if (state !== 'revoked' && certificateOf(ca).notBefore > now) {
    return [{ code: 'CA_NOT_YET_VALID', detail: notYetValid(id) }];
  }
  const advice = state === 'retired' ? 'renew what depends on it' : 'rotate it';
  if (notAfter <= now) {
    const detail = `the ${kind} CA ${id} ended at ${showTime(notAfter)}; ${advice}`;
    return state === 'active' ? [{ code: 'CA_EXPIRED', detail }] : [];
  }
  const notice = Math.min(NOTICE_MS[kind], (notAfter - certificateOf(ca).notBefore) / 4);
  if (state === 'revoked' || isAbandoned(entities, ca) || notAfter - now > notice) return [];
  if (state === 'retired' && kind !== 'root' && !(await liveCertificates(entities, now)).has(id)) return [];
  return [{ code: 'CA_EXPIRING', detail: `the ${kind} CA ${id} ends at ${showTime(notAfter)}; ${advice}` }];
}

function importedCrlWarnings(
  entities: Entities,
  { id }: AuthorityRecord,
  head: CrlHead | undefined,
  now: number,
): Warning[] {
  const effect = 'verifiers that check CRLs refuse every certificate under it';
  if (!head) return [{ code: 'CRL_MISSING', detail: `import the CRL of the CA ${id}; without it, ${effect}` }];
  const warnings = certifiedBy(entities, id)
    .filter(
      ({ authority }) =>
        authority.state === 'revoked' && authority.notAfter > now && !head.listed.includes(authority.id),
    )
    .map(({ serial, authority }) => ({
      code: 'REVOCATION_UNPUBLISHED',
      detail: `the CA ${authority.id} is revoked; import a CRL of the CA ${id} that lists its serial ${serial}`,
    }));
  const [start, end] = [Number(head.thisUpdate), Number(head.nextUpdate)];
  if (end - now > (end - start) / 3) return warnings;
  const [code, ends] = end <= now ? ['CRL_EXPIRED', 'ended'] : ['CRL_EXPIRING', 'ends'];
  const detail = `the CRL of the CA ${id} ${ends} at ${showTime(end)}; import a new one, or ${effect}`;
  return [{ code, detail }, ...warnings];
}

const MAX_NAMED = 5;

/** Also for a pending intermediate, so that the operator hears of it before it takes over. */
async function constraintWarnings(entities: Entities, { id, kind, state }: AuthorityRecord): Promise<Warning[]> {
  if (kind !== 'intermediate' || (state !== 'active' && state !== 'pending')) return [];
  if (!lineage(entities, id).some((ca) => hasNameConstraints(certificateOf(ca)))) return [];
  const names: string[] = [];
  await forEachPaced('warnings', entities.identities.values(), (identity) => {
    if (identity.state === 'ACTIVE' && !chainPermitsClient(entities, id, identity.name)) names.push(identity.name);
  });
  if (names.length === 0) return [];
  const more = names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '';
  const detail =
    `the name constraints over the ${state} intermediate ${id} forbid client certificates for ` +
    `${names.slice(0, MAX_NAMED).join(', ')}${more}; import a CA that permits these names`;
  return [{ code: 'CA_FORBIDS_NAMES', detail }];
}

export async function authorityWarnings({ db, replica, clock }: Core): Promise<Warning[]> {
  const [{ entities }, now] = [replica, clock()];
  const keyless = trustedAuthorities(entities, now).filter(({ id }) => !authorityKeys.in(entities).get(id));
  const heads = keyless.length > 0 ? await crlHeads(db) : undefined;
  const found = await Promise.all([
    ...[...entities.authorities.values()].map((ca) => endWarnings(entities, ca, now)),
    ...trustedAuthorities(entities, now).map((ca) => constraintWarnings(entities, ca)),
    ...keyless.map((ca) => importedCrlWarnings(entities, ca, heads?.get(ca.id), now)),
  ]);
  return found.flat();
}
