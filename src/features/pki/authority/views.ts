import { sha256Hex } from '../../../../ca/index.js';
import type { AuthorityView } from '../../../api/authorities.js';
import { showTime } from '../../../api/fields.js';
import type { Config } from '../../../core/config/config.js';
import type { Core } from '../../../core/plugin/core.js';
import { forEachPaced } from '../../../core/writes/time-slices.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { certificateFault } from '../../../policy/model/status.js';
import { crlUrl } from './authority.js';
import { certificateOf, isAbandoned, lineage } from './chain.js';
import { type CrlHead, crlHeads } from './crl-store.js';
import { authorityKeys, isInHsm } from './keys.js';

/** By CA, counting those under the CAs below it. */
export async function liveCertificates(entities: Entities, now: number): Promise<Map<string, number>> {
  const direct = new Map<string, number>();
  await forEachPaced('counting certificates', entities.certificates.values(), (certificate) => {
    const { authorityId } = certificate;
    if (!certificateFault(entities, certificate, now)) direct.set(authorityId, (direct.get(authorityId) ?? 0) + 1);
  });
  const counts = new Map<string, number>();
  for (const [issuerId, count] of direct) {
    for (const { id } of lineage(entities, issuerId)) counts.set(id, (counts.get(id) ?? 0) + count);
  }
  return counts;
}

export function showCrl(config: Config, head: CrlHead): NonNullable<AuthorityView['crl']> {
  return {
    url: crlUrl(config, head.authorityId),
    number: head.number,
    thisUpdate: head.thisUpdate.toISOString(),
    nextUpdate: head.nextUpdate.toISOString(),
    imported: head.revision === null,
  };
}

/** Gives the function that shows a CA. */
export async function authorityViews({
  config,
  db,
  replica,
  keyring,
  clock,
}: Core): Promise<(ca: AuthorityRecord) => AuthorityView> {
  const heads = await crlHeads(db);
  const { entities } = replica;
  const live = await liveCertificates(entities, clock());
  return (ca) => {
    const { id, kind, state, revocationReason, certificate } = ca;
    const { commonNames, serial, der, notBefore } = certificateOf(ca);
    const head = heads.get(id);
    return {
      id,
      kind,
      state: isAbandoned(entities, ca) ? 'abandoned' : state,
      name: commonNames.join(', '),
      parent: ca.parentId,
      serial,
      fingerprint: sha256Hex(der),
      hasKey: authorityKeys.in(entities).get(id) !== undefined,
      keyInHsm: isInHsm(keyring, authorityKeys.in(entities).get(id)),
      notBefore: showTime(notBefore),
      notAfter: showTime(ca.notAfter),
      activatesAt: showTime(ca.activatesAt),
      revokedAt: showTime(ca.revokedAt),
      revocationReason,
      liveCertificates: live.get(id) ?? 0,
      crl: head ? showCrl(config, head) : null,
      certificate,
    };
  };
}
