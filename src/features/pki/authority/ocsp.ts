import { sql } from 'kysely';
import {
  buildOcspResponse,
  type OcspId,
  type OcspStatus,
  ocspError,
  ocspIdMatches,
  parseOcspRequest,
} from '../../../../ca/index.js';
import { revisionBarrier } from '../../../api/revision-barrier.js';
import { certificates } from '../../../core/db/entity-tables.js';
import { recordJson } from '../../../core/db/replicated-table.js';
import type { Db } from '../../../core/db/tables.js';
import type { Core } from '../../../core/plugin/core.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { AuthorityRecord } from '../../../policy/model/records.js';
import { certificateOf } from './chain.js';
import { authorityKeys } from './keys.js';
import { nodeLeavesWith } from './node-certificates.js';
import type { Responders } from './responders.js';
import { asOf, certifiedBy, type Leaf, recordedRevocation, revocationOf } from './statuses.js';

/** Finds certificates that are not in memory. Anyone can ask, so all who wait share one query. */
function storedLeaves(db: Db): (serials: readonly string[]) => Promise<ReadonlyMap<string, Leaf>> {
  const newBatch = () => ({ serials: new Set<string>(), found: new Map<string, Leaf>() });
  let batch = newBatch();
  const lookUp = revisionBarrier(async () => {
    const [serials, { found }] = [[...batch.serials], batch];
    batch = newBatch();
    const { rows } = await sql<{ leaf: Leaf }>`
      select ${recordJson(certificates)} as leaf from certificates where id = any(${serials})
    `.execute(db);
    for (const leaf of [...rows.map((row) => row.leaf), ...(await nodeLeavesWith(db, serials))])
      found.set(leaf.id, leaf);
  });
  return async (serials) => {
    const joined = batch;
    for (const serial of serials) joined.serials.add(serial);
    if (serials.length > 0) await lookUp();
    return joined.found;
  };
}

/** One response has one signer: the first CA that is asked about and whose key is here. */
function responderFor(entities: Entities, ids: readonly OcspId[]): AuthorityRecord | undefined {
  const able = [...entities.authorities.values()].filter(({ id }) => authorityKeys.in(entities).get(id));
  for (const id of ids) {
    const ca = able.find((candidate) => ocspIdMatches(id, certificateOf(candidate)));
    if (ca) return ca;
  }
  return undefined;
}

function statusOf(
  entities: Entities,
  ca: AuthorityRecord,
  serial: string,
  leaf: Leaf | undefined,
  now: number,
): OcspStatus {
  const below = certifiedBy(entities, ca.id).find((signed) => signed.serial === serial)?.authority;
  if (!below && leaf?.authorityId !== ca.id) return { status: 'unknown' };
  const revocation = below ? recordedRevocation(below) : leaf && revocationOf(entities, leaf, now);
  return revocation ? { status: 'revoked', ...asOf(revocation, now) } : { status: 'good' };
}

/** Gives the function that answers a DER request (RFC 6960). It throws a CaError for a malformed one. */
export function createOcspResponder(
  { config, db, replica, clock }: Core,
  responders: Responders,
): (der: Buffer) => Promise<Buffer> {
  const findStored = storedLeaves(db);
  return async (der) => {
    const { ids, nonce } = parseOcspRequest(der);
    const ca = responderFor(replica.entities, ids);
    const responder = ca && (await responders(ca));
    if (!responder) return ocspError('unauthorized');
    const absent = ids.map(({ serial }) => serial).filter((serial) => !replica.entities.certificates.get(serial));
    const stored = await findStored(ca.kind === 'intermediate' ? absent : []);
    const [{ entities }, now] = [replica, clock()];
    const answers = ids.map((id) => {
      const leaf = entities.certificates.get(id.serial) ?? stored.get(id.serial);
      return { id, ...statusOf(entities, ca, id.serial, leaf, now) };
    });
    return buildOcspResponse(responder, { answers, nonce, now, nextUpdate: now + config.ocspSeconds * 1000 });
  };
}
